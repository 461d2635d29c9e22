"""Events as the centre shows them. It has no decoder of its own."""

from pitlamp.orders import LONGEST_DETAILS, LONGEST_FRAME, Exchange
from pitlamp.times import YEAR_3000
from pitlamp_edge.captures.outputs.fields import address_and_count, values_of
from pitlamp_edge.monitor.window import Heard
from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.messages import Noise, Transaction, UnpairedReply
from pitlamp_edge.protocols.modbus.names import exception_name, function_name
from pitlamp_edge.protocols.modbus.shapes import EXCEPTION_FLAG


def exchange_of(heard: Heard) -> Exchange:
    time = min(max(heard.time, 0), YEAR_3000 - 1)
    return Exchange.model_validate({"source": heard.source, "time": time} | _fields(heard))


def _fields(heard: Heard) -> dict[str, object]:
    event = heard.event
    if isinstance(event, Noise):
        details = f"{len(event.data):,} bytes"
        return {"status": "noise", "details": details, "noise": _hex(event.data)}
    if isinstance(event, UnpairedReply):
        return {
            "status": "unpaired_reply",
            "unit": event.frame[0],
            "function": _function(event.frame[1] & ~EXCEPTION_FLAG),
            "reply": _hex(event.frame),
        }
    address, count = address_and_count(event.request)
    return {
        "status": event.status.value,
        "unit": event.request.unit,
        "function": _function(event.request.function),
        "address": address,
        "count": count,
        "details": _details(event),
        "request": _hex(event.request.frame),
        "reply": _hex(with_crc(event.reply)) if event.reply else "",
    }


def _function(code: int) -> str:
    return f"{code} {function_name(code)}"


def _details(transaction: Transaction) -> str:
    if transaction.exception is not None:
        return f"{transaction.exception}: {exception_name(transaction.exception)}"
    values = " ".join(map(str, values_of(transaction)))
    if len(values) <= LONGEST_DETAILS:
        return values
    return values[: LONGEST_DETAILS - 2].rpartition(" ")[0] + " …"


def _hex(data: bytes) -> str:
    return data[:LONGEST_FRAME].hex()
