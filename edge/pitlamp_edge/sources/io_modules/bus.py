"""Linux's I²C adapter. One module's failure is told from the adapter's."""

import errno

from smbus2 import I2cFunc, SMBus, i2c_msg

from pitlamp_edge.ports.port import PortError
from pitlamp_edge.protocols.io_modules.plain import FRAME_SIZE

REST_AFTER_STALLS_SECONDS = 5
"""For a module that fails again with a stall, so that the others get the bus."""

_ADAPTER_IS_GONE = {errno.ENODEV, errno.ESHUTDOWN, errno.EBADF}


class SilenceError(Exception):
    """A transfer was not completed. Part of it, or all, may still have arrived."""


class StalledError(SilenceError):
    """It took the adapter's whole timeout, so a retry would keep the other modules waiting."""


class Bus:
    def __init__(self, path: str) -> None:
        self._adapter = SMBus()
        try:
            self._adapter.open(path)
        except OSError as error:
            self.close()
            is_other = error.errno == errno.ENOTTY
            raise PortError("it is no I²C adapter" if is_other else error.strerror) from None
        if not self._adapter.funcs & I2cFunc.I2C:
            self.close()
            raise PortError("this adapter speaks only SMBus, and the modules need plain I²C")

    def send(self, address: int, data: bytes) -> None:
        self._transfer(i2c_msg.write(address, data))

    def ask(self, address: int, port: int) -> bytes:
        """Two transfers, as a module may act on a write only at its stop condition."""
        self.send(address, bytes([port]))
        reply = i2c_msg.read(address, FRAME_SIZE)
        self._transfer(reply)
        return bytes(reply)

    def close(self) -> None:
        self._adapter.close()

    def _transfer(self, message: i2c_msg) -> None:
        try:
            self._adapter.i2c_rdwr(message)
        except OSError as error:
            if error.errno in _ADAPTER_IS_GONE:
                raise PortError(error.strerror) from None
            failure = StalledError if error.errno == errno.ETIMEDOUT else SilenceError
            raise failure(f"it does not answer ({error.strerror})") from None
