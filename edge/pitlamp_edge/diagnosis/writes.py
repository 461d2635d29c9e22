"""Who wrote which setting, and when."""

from collections import deque
from typing import NamedTuple

from pitlamp.tables import Table
from pitlamp.times import Microseconds
from pitlamp_edge.protocols.modbus.messages import Status, Transaction

_KEPT = 100
_MOST_SETTINGS = 200_000


class Write(NamedTuple):
    time: Microseconds | None
    master: str
    unit: int
    point: str
    before: int | None
    value: int
    status: Status


class WriteLog:
    """A master that writes the same value in every cycle, or keeps failing to, is noted once."""

    def __init__(self) -> None:
        self.recent: deque[Write] = deque(maxlen=_KEPT)
        self.total = 0
        self._values: dict[tuple[int, Table], dict[int, int]] = {}
        self._attempts: dict[tuple[int, Table, int], tuple[int | None, Status]] = {}

    def follow(self, transaction: Transaction) -> list[Write]:
        """Gives the writes in this transaction that are news."""
        writes = self._writes_in(transaction)
        self.recent += writes
        self.total += len(writes)

        block = transaction.read
        if block and block.table in (Table.COIL, Table.HOLDING):
            known = self._values.setdefault((transaction.request.unit, block.table), {})
            known.update(enumerate(block.values, block.address))
        return writes

    def _writes_in(self, transaction: Transaction) -> list[Write]:
        request, status, time = transaction.request, transaction.status, transaction.time
        block, unit, master = request.written, request.unit, transaction.link.master
        if block is None:
            return []
        if len(self._attempts) > _MOST_SETTINGS:
            self._attempts.clear()

        known, writes = self._values.setdefault((unit, block.table), {}), []
        for address, value in enumerate(block.values, block.address):
            before, key = known.get(address), (unit, block.table, address)
            attempt = value if status is Status.BROADCAST else None, status
            is_news = before != value if status is Status.OK else self._attempts.get(key) != attempt
            if is_news:
                point = block.table.point_name(address)
                writes.append(Write(time, master, unit, point, before, value, status))
            self._attempts[key] = attempt
            if status is Status.OK:
                known[address] = value
        return writes
