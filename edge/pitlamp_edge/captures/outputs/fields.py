"""What is said of a transaction, whatever the format."""

from pitlamp_edge.protocols.modbus.messages import Request, Transaction
from pitlamp_edge.protocols.modbus.shapes import word

_FUNCTIONS_WITH_ONE_ADDRESS = (22, 24)


def address_and_count(request: Request) -> tuple[int | None, int | None]:
    if request.span:
        return request.span.address, request.span.size
    has_address = request.is_regular and request.function in _FUNCTIONS_WITH_ONE_ADDRESS
    return (word(request.frame, 2) if has_address else None), None


def values_of(transaction: Transaction) -> tuple[int, ...]:
    """What was read, or else what the master asked to write."""
    block = transaction.read if transaction.request.unpack else transaction.request.written
    return block.values if block else ()


def data_of(transaction: Transaction) -> tuple[str, str]:
    """The request's and the reply's bytes after the function code, in hex."""
    return transaction.request.frame[2:-2].hex(), transaction.reply[2:].hex()
