"""A simulated slave's exceptions."""

from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.messages import Request

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS = 1, 2


def refusal(request: Request, code: int) -> bytes:
    return with_crc(request.exception_head + bytes([code]))
