"""The state of the computer that the edge runs on."""

import time
from decimal import Decimal

import psutil
from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from pitlamp_edge.clock import wall_time
from pitlamp_edge.opcua_server.nodes import Nodes, node_id
from pitlamp_edge.opcua_server.values import Shape, data_value

_FOLDER = "Host"
_PERCENT = Decimal(0), Decimal(100)
_SHAPES = {
    "Uptime": Shape(description="Since the computer started", unit="s"),
    "CPU": Shape(description="Load of all cores in the last second", unit="%", range=_PERCENT),
    "Memory": Shape(description="The share that is not available", unit="%", range=_PERCENT),
    "MemoryAvailable": Shape(unit="bytes"),
}


async def add_host(nodes: Nodes) -> None:
    nodes.add_folder((_FOLDER,))
    for name, shape in _SHAPES.items():
        await nodes.define((_FOLDER, name), shape)
    psutil.cpu_percent()  # each call measures from the one before


async def show_host(nodes: Nodes) -> None:
    memory = psutil.virtual_memory()
    figures = {
        "Uptime": round(time.time() - psutil.boot_time()),
        "CPU": psutil.cpu_percent(),
        "Memory": memory.percent,
        "MemoryAvailable": memory.available,
    }
    for name, figure in figures.items():
        value = data_value(StatusCodes.Good, ua.Variant(float(figure)), wall_time())
        await nodes.show(node_id((_FOLDER, name)), value)
