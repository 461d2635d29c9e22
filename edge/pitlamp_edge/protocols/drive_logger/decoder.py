"""Finds packets in a stream that has no checksum, and in which `AA` and `03` are also data.

A packet must have every byte that is known of its shape. One that was cut short can still have
them, by borrowing from the next; so it also must not end inside, or together with, another.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from pitlamp_edge.protocols.drive_logger.packets import (
    ACKNOWLEDGED,
    ALL_NODES,
    CONFIGURATION_SIZE,
    COUNTERS_SIZE,
    DATA_SIZE,
    FIRST_BYTE,
    HEAD_SIZE,
    LAST_BYTE,
    SLOT_SIZE,
    SLOTS,
    Command,
    Dialect,
    Mode,
    Packet,
    ReadKind,
)

_KINDS = set(ReadKind)


class _Shape(NamedTuple):
    size: int
    known: list[tuple[int, Collection[int]]]
    """What may stand at each offset that is not free, in order."""


class _UndecidedError(Exception):
    """Only bytes that are still to come can tell."""


def _shape(
    command: Command, size: int, lengths: set[int], data: Mapping[int, Collection[int]]
) -> _Shape:
    inside = [(HEAD_SIZE + at, allowed) for at, allowed in data.items()]
    last = HEAD_SIZE + size
    return _Shape(last + 1, [(1, lengths), (4, {command}), *inside, (last, {LAST_BYTE})])


def _shapes(overhead: int) -> Iterator[_Shape]:
    def plain(command: Command, size: int, data: Mapping[int, Collection[int]]) -> _Shape:
        return _shape(command, size, {size, size + overhead}, data)

    # With counters first, as theirs may begin with `03`. The length may count them, or not.
    kinds, counted = dict.fromkeys(range(0, SLOTS * SLOT_SIZE, SLOT_SIZE), _KINDS), COUNTERS_SIZE
    lengths = {DATA_SIZE + more for more in (0, counted, overhead, counted + overhead)}
    yield _shape(Command.DATA, DATA_SIZE + counted, lengths, kinds)
    yield plain(Command.DATA, DATA_SIZE, kinds)

    yield plain(Command.CONFIGURE, CONFIGURATION_SIZE, dict.fromkeys(range(2, 2 + SLOTS), _KINDS))
    yield plain(Command.START, 1, {0: {Mode.CONTINUOUS, Mode.CHANGES}})
    yield plain(Command.STOP, 1, {0: {Mode.STOPPED}})
    yield plain(Command.CHECK, 0, {})
    yield plain(Command.READ, 0, {})
    for command in sorted(set(Command) - {Command.DATA}):
        yield plain(command, 1, {0: ACKNOWLEDGED})


class Decoder:
    """For either direction. It holds back less than two packets."""

    def __init__(self, dialect: Dialect, nodes: Collection[int] = ()) -> None:
        """If nodes are given, the packets of others are noise."""
        self.noise = 0
        """How many bytes have belonged to no packet."""
        self._dialect = dialect
        self._shapes = list(_shapes(dialect.overhead))
        # One without data is too slight to outweigh a whole packet: counters can look like it.
        self._rivals = [shape for shape in self._shapes if shape.size > HEAD_SIZE + 1]
        known = (*nodes, ALL_NODES) if nodes else ()
        self._nodes = {node.to_bytes(2, dialect.byte_order) for node in known}
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Packet]:
        self._buffer += data
        return self._packets(is_idle=False)

    def idle(self) -> list[Packet]:
        """The line has paused, so a packet that waited to see what follows it is whole."""
        return self._packets(is_idle=True)

    def _packets(self, *, is_idle: bool) -> list[Packet]:
        packets = []
        while self._skip_to(0):
            try:
                size = self._first_size(is_idle=is_idle)
            except _UndecidedError:
                break
            if size:
                packets.append(self._dialect.parse(bytes(self._buffer[:size])))
                del self._buffer[:size]
            else:
                self._skip_to(1)
        return packets

    def _skip_to(self, earliest: int) -> bool:
        start = self._buffer.find(FIRST_BYTE, earliest)
        skipped = len(self._buffer) if start < 0 else start
        self.noise += skipped
        del self._buffer[:skipped]
        return bool(self._buffer)

    def _first_size(self, *, is_idle: bool) -> int | None:
        """None if no packet starts the buffer."""
        may_grow = False
        for shape in self._shapes:
            fits = self._fits(shape, 0)
            if fits is None and not is_idle:
                raise _UndecidedError
            if fits and not self._ends_in_another(shape.size, is_idle=is_idle):
                return shape.size
            may_grow |= fits is None
        if may_grow:  # an adapter can pause in the middle of a packet
            raise _UndecidedError
        return None

    def _ends_in_another(self, end: int, *, is_idle: bool) -> bool:
        verdicts = {
            self._fits(shape, start)
            for start in range(1, end)
            if self._buffer[start] == FIRST_BYTE
            for shape in self._rivals
            if start + shape.size >= end
        }
        if True not in verdicts and None in verdicts and not is_idle:
            raise _UndecidedError
        return True in verdicts

    def _fits(self, shape: _Shape, start: int) -> bool | None:
        """None if it does so far."""
        node = bytes(self._buffer[start + 2 : start + 4])
        if self._nodes and len(node) == 2 and node not in self._nodes:
            return False
        for offset, allowed in shape.known:
            if start + offset >= len(self._buffer):
                return None
            if self._buffer[start + offset] not in allowed:
                return False
        return True
