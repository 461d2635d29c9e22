"""How long a round takes if every station answers."""

from collections.abc import Callable
from typing import NamedTuple

from pitlamp_edge.polling.requests import read_request
from pitlamp_edge.polling.stations import Station
from pitlamp_edge.polling.turns import Traffic, Turn
from pitlamp_edge.polling.wire_time import WireTime
from pitlamp_edge.protocols.modbus.messages import Request


class Estimate(NamedTuple):
    unit: int
    requests: int
    size: int
    """Of all its frames in a round, in RTU's bytes."""
    reading: float
    writing: float
    reporting: float
    """In the rounds that have its report reads."""


def estimate(
    station: Station, wire: WireTime, request_to_write: Callable[[Turn], Request]
) -> Estimate:
    unit = station.unit
    reads = [read_request(unit, read.span) for read in station.cyclic_reads]
    reports = [read_request(unit, read.span) for read in station.report_reads]
    writes = [request_to_write(Turn(Traffic.CYCLIC_WRITE, unit, w)) for w in station.cyclic_writes]
    return Estimate(
        unit,
        len(reads + writes),
        sum(len(request.frame) + request.reply_length for request in reads + writes),
        *(sum(map(wire.of_transaction, requests)) for requests in (reads, writes, reports)),
    )
