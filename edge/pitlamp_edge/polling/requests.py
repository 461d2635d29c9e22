"""The requests that a master makes, in RTU's terms."""

from functools import lru_cache

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from pitlamp.tables import Table
from pitlamp_edge.protocols.modbus.messages import Block, Request, Span, parse_request

_FRAMER = FramerRTU(DecodePDU(is_server=False))
_READS: dict[Table, type[ModbusPDU]] = {
    Table.COIL: bit_message.ReadCoilsRequest,
    Table.DISCRETE: bit_message.ReadDiscreteInputsRequest,
    Table.HOLDING: register_message.ReadHoldingRegistersRequest,
    Table.INPUT: register_message.ReadInputRegistersRequest,
}


@lru_cache(maxsize=8192)
def read_request(unit: int, span: Span) -> Request:
    return _framed(_READS[span.table](dev_id=unit, address=span.address, count=span.size))


def write_request(unit: int, block: Block, *, single_writes: bool = True) -> Request:
    is_single = single_writes and len(block.values) == 1
    kind: type[ModbusPDU]
    if block.table is Table.COIL:
        kind = (
            bit_message.WriteSingleCoilRequest
            if is_single
            else bit_message.WriteMultipleCoilsRequest
        )
        return _framed(kind(dev_id=unit, address=block.address, bits=list(map(bool, block.values))))
    kind = (
        register_message.WriteSingleRegisterRequest
        if is_single
        else register_message.WriteMultipleRegistersRequest
    )
    return _framed(kind(dev_id=unit, address=block.address, registers=list(block.values)))


def _framed(message: ModbusPDU) -> Request:
    return parse_request(_FRAMER.buildFrame(message))
