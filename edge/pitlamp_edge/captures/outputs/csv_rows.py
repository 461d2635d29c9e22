"""CSV: a row a transaction or, with a profile, a row for each named value."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from pitlamp.spreadsheet import csv_text, text_cell
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.captures.outputs.fields import address_and_count, values_of
from pitlamp_edge.captures.outputs.moments import moment
from pitlamp_edge.protocols.modbus.messages import Transaction

if TYPE_CHECKING:
    from pitlamp_edge.captures.outputs.naming import Naming

_HEADER = ("time", "unit", "function", "status", "address", "count", "values", "exception", "bus")
_NAMED_HEADER = ("time", "unit", "function", "status", "point", "value", "measured_in", "bus")


class CsvRows:
    def __init__(self, clock: Clock, naming: "Naming | None") -> None:
        self._clock = clock
        self._naming = naming

    def start(self) -> bytes:
        return csv_text([_NAMED_HEADER if self._naming else _HEADER]).encode()

    def write(self, transactions: Iterable[Transaction]) -> bytes:
        return csv_text(row for each in transactions for row in self._rows(each)).encode()

    def _rows(self, transaction: Transaction) -> Iterator[Sequence[object]]:
        request, bus = transaction.request, text_cell(transaction.link.bus)
        time = moment(transaction.time, self._clock)
        start = time, request.unit, request.function, transaction.status
        if self._naming is None:
            values = " ".join(map(str, values_of(transaction)))
            yield *start, *address_and_count(request), values, transaction.exception, bus
            return
        for point, value in self._naming.points_in(transaction):
            cell = text_cell(value) if isinstance(value, str) else value
            yield *start, text_cell(point.name), cell, text_cell(point.unit), bus
