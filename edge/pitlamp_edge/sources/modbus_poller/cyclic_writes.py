"""What is written to stations in every round, if the edge's own file says so."""

from datetime import datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from pitlamp.documents import Integer, Section
from pitlamp.tables import Table
from pitlamp_edge.protocols.modbus.messages import Block


class CyclicWrite(Section):
    address: Annotated[Integer, Field(ge=0, le=0xFFFD)]
    value: Literal["unix_time", "time_of_day", "minute_of_day", "heartbeat"]
    zone: ZoneInfo = ZoneInfo("UTC")
    units: list[Annotated[Integer, Field(ge=1, le=255)]] | None = None

    def block_at(self, unix_time: float) -> Block:
        local, seconds = datetime.fromtimestamp(unix_time, self.zone), int(unix_time) % 2**32
        registers = {
            "unix_time": divmod(seconds, 0x10000),
            "time_of_day": (local.hour, local.minute, local.second),
            "minute_of_day": (60 * local.hour + local.minute,),
            "heartbeat": (seconds % 0x10000,),
        }
        return Block(Table.HOLDING, self.address, registers[self.value])
