"""A JSON object a transaction."""

from collections.abc import Iterable
from decimal import Decimal
from typing import TYPE_CHECKING

from orjson import Fragment, dumps

from pitlamp.times import SECOND
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.captures.outputs.fields import address_and_count, data_of, values_of
from pitlamp_edge.captures.outputs.moments import iso_second, moment
from pitlamp_edge.protocols.links import Link
from pitlamp_edge.protocols.modbus.messages import Status, Transaction

if TYPE_CHECKING:
    from pitlamp_edge.captures.outputs.naming import Naming

_MOST_TEMPLATES = 10_000


class JsonLines:
    def __init__(self, clock: Clock, naming: "Naming | None") -> None:
        self._clock = clock
        self._naming = naming
        self._templates: dict[tuple[bytes, Link], bytes] = {}

    def start(self) -> bytes:
        return b""

    def write(self, transactions: Iterable[Transaction]) -> bytes:
        if self._naming:
            return b"".join(dumps(self._fields(each)) + b"\n" for each in transactions)

        # Most lines are a good read that differs from an earlier one only in time and values.
        lines, templates, is_dated, ok = [], self._templates, self._clock is Clock.DATED, Status.OK
        second, second_text = None, b""
        for transaction in transactions:
            request, status, time, reply, _, link, _ = transaction
            if not (status is ok and request.unpack and is_dated and time is not None):
                lines.append(dumps(self._fields(transaction)) + b"\n")
                continue
            whole, fraction = divmod(time, SECOND)
            if whole != second:
                second, second_text = whole, iso_second(whole).encode()
            template = templates.get((request.frame, link)) or self._template(transaction)
            lines.append(template % (second_text, fraction, dumps(request.unpack(reply, 3))))
        return b"".join(lines)

    def _template(self, transaction: Transaction) -> bytes:
        if len(self._templates) > _MOST_TEMPLATES:
            self._templates.clear()
        line = dumps(self._fields(transaction) | {"time": 0, "values": 0}).replace(b"%", b"%%")
        line = line.replace(b'"time":0', b'"time":"%b.%06dZ"', 1)
        line = line.replace(b'"values":0', b'"values":%b', 1) + b"\n"
        self._templates[transaction.request.frame, transaction.link] = line
        return line

    def _fields(self, transaction: Transaction) -> dict[str, object]:
        request, status, time, _, _, link, _ = transaction
        address, count = address_and_count(request)
        fields: dict[str, object] = {
            "time": (self._clock is Clock.DATED and moment(time, self._clock)) or None,
            "unit": request.unit,
            "function": request.function,
            "status": status,
            "address": address,
            "count": count,
            "values": values_of(transaction),
            "exception": transaction.exception,
        }
        if request.unpack and request.written:
            fields["write_address"], fields["write_values"] = request.written[1:]
        if request.span is None:
            fields["request_data"], fields["reply_data"] = data_of(transaction)
        if self._clock is Clock.RELATIVE and time is not None:
            fields["seconds"] = time / SECOND
        if link.bus:
            fields["bus"], fields["master"] = link.bus, link.master or None
        if self._naming:
            named = self._naming.points_in(transaction)
            fields["points"] = {point.name: _exactly(value) for point, value in named}
        return fields


def _exactly(value: Decimal | str | None) -> Fragment | str | None:
    return Fragment(f"{value:f}") if isinstance(value, Decimal) else value
