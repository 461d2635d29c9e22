"""A table for people."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from pitlamp.terminal import printable
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.captures.outputs.fields import address_and_count, data_of, values_of
from pitlamp_edge.captures.outputs.moments import moment
from pitlamp_edge.protocols.modbus.messages import Transaction
from pitlamp_edge.protocols.modbus.names import exception_name, function_name

if TYPE_CHECKING:
    from pitlamp_edge.captures.outputs.naming import Naming

TIME_COLUMNS = {Clock.NONE: ("", 0), Clock.RELATIVE: ("seconds", 15), Clock.DATED: ("time", 29)}


class Table:
    def __init__(self, clock: Clock, naming: "Naming | None") -> None:
        self._clock = clock
        self._naming = naming
        self._time_heading, self._time_width = TIME_COLUMNS[clock]

    def start(self) -> bytes:
        return self._line(
            self._time_heading, "unit", "function", "address", "count", "status", "values"
        )

    def write(self, transactions: Iterable[Transaction]) -> bytes:
        return b"".join(map(self._row, transactions))

    def _row(self, transaction: Transaction) -> bytes:
        request, link = transaction.request, transaction.link
        address, count = ("" if cell is None else cell for cell in address_and_count(request))
        time = moment(transaction.time, self._clock)
        function = f"{request.function:<3} {function_name(request.function)}"
        details = self._details(transaction) + (f"  (at {printable(link.bus)})" if link.bus else "")
        return self._line(time, request.unit, function, address, count, transaction.status, details)

    def _details(self, transaction: Transaction) -> str:
        if transaction.exception is not None:
            return f"{transaction.exception}: {exception_name(transaction.exception)}"
        if transaction.request.span is None:
            return " -> ".join(data or "-" for data in data_of(transaction))
        if named := self._naming and self._naming.points_in(transaction):
            return "; ".join(f"{point.name} {point.shown(value)}" for point, value in named)
        return " ".join(map(str, values_of(transaction)))

    def _line(self, time: str, *cells: object) -> bytes:
        unit, function, address, count, status, details = map(str, cells)
        start = f"{time:<{self._time_width}}{unit:>4}  {function:<24}{address:>7}  {count:>5}"
        return f"{start}  {status:<13}{details}".rstrip().encode() + b"\n"
