"""A listening source, as the edge's file describes it."""

from typing import Literal

from pitlamp_edge.sources.modbus.settings import BusSettings


class ListenerSettings(BusSettings):
    only_listens = True

    kind: Literal["modbus_listener"] = "modbus_listener"
