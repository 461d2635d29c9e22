"""Whether a serial port's reader keeps up. The kernel drops what does not fit, and says nothing."""

_A_FULL_READ = 4095
"""All that a Linux terminal hands over at once. More may be waiting behind it."""

_MOST_SECONDS = 1.0
"""A byte is dated when it is read. At 115200 baud, even a pseudo-terminal holds more than this."""


class Lag:
    def __init__(self, bytes_a_second: float, now: float) -> None:
        self._bytes_a_second = bytes_a_second
        self._read_up_to = now
        """All that came before this time has been read, even if the line was never idle."""
        self._is_catching_up = False

    def is_late(self, size: int, began: float, ended: float) -> bool:
        """For each read in turn. After a late one, so is each until the port has been emptied."""
        if size < _A_FULL_READ:
            was_catching_up, self._is_catching_up = self._is_catching_up, False
            self._read_up_to = began
            return was_catching_up
        self._read_up_to += size / self._bytes_a_second
        self._is_catching_up |= ended - self._read_up_to > _MOST_SECONDS
        return self._is_catching_up
