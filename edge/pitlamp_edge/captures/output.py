"""Transactions as lines, for programs and for people."""

import json
from collections import Counter

from pitlamp.times import to_datetime, to_iso
from pitlamp_edge.protocols.modbus.messages import Event, Noise, Status, Transaction

TABLE_HEADING = "unit  function  address  count  status       values"


def _values(transaction: Transaction) -> tuple[int, ...]:
    block = transaction.read if transaction.request.reads else transaction.request.written
    return block.values if block else ()


def json_line(transaction: Transaction) -> str:
    request = transaction.request
    fields: dict[str, object] = {
        "time": None if transaction.time is None else to_iso(to_datetime(transaction.time)),
        "unit": request.unit,
        "function": request.function,
        "status": transaction.status,
        "address": request.address,
        "count": request.count,
        "values": _values(transaction),
        "exception": transaction.exception,
    }
    if request.reads and request.written:
        fields |= {"write_address": request.written.address, "write_values": request.written.values}
    return json.dumps(fields, separators=(",", ":"))


def table_line(transaction: Transaction) -> str:
    request = transaction.request
    status = f"{transaction.status} {transaction.exception or ''}"
    values = " ".join(map(str, _values(transaction)))
    return (
        f"{request.unit:4}  {request.function:8}  {request.address:7}  {request.count:5}"
        f"  {status:<12} {values}"
    ).rstrip()


class Summary:
    def __init__(self) -> None:
        self.statuses: Counter[Status] = Counter()
        self.unpaired_replies = 0
        self.noise_bytes = 0

    def count(self, event: Event) -> None:
        if isinstance(event, Transaction):
            self.statuses[event.status] += 1
        elif isinstance(event, Noise):
            self.noise_bytes += len(event.data)
        else:
            self.unpaired_replies += 1

    def __str__(self) -> str:
        statuses = ", ".join(f"{self.statuses[status]:,} {status}" for status in Status)
        return (
            f"{self.statuses.total():,} transactions ({statuses}); "
            f"{self.unpaired_replies:,} unpaired replies; {self.noise_bytes:,} bytes of noise"
        )
