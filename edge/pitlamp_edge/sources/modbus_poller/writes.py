"""The request for a turn that writes."""

from pitlamp.times import SECOND
from pitlamp_edge.clock import wall_time
from pitlamp_edge.polling.requests import write_request
from pitlamp_edge.polling.turns import Turn
from pitlamp_edge.protocols.modbus.messages import Block, Request
from pitlamp_edge.sources.modbus_poller.cyclic_writes import CyclicWrite
from pitlamp_edge.sources.modbus_poller.settings import PollerSettings


def request_to_write(settings: PollerSettings, turn: Turn) -> Request:
    block = (
        turn.work.block_at(wall_time() / SECOND)
        if isinstance(turn.work, CyclicWrite)
        else turn.work
    )
    assert isinstance(block, Block)
    quirks = settings.asset(turn.unit).quirks
    return write_request(turn.unit, block, single_writes=quirks.single_writes)
