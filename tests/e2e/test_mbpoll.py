"""libmodbus polls a pymodbus server; the edge hears them both; the API must agree with them."""

import asyncio
import os
import re
import select
import subprocess
import threading

import pytest
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pitlamp.tables import is_unmapped_name
from tests.support import needs
from tests.support.waiting import eventually
from tests.support.wire import Wire

HOLDING = [3300, 230, 0, 65535, 0x41B8, 0xCCCD]
INPUTS = [11, 22, 33]
COILS = [True, False, True, True, False, False, False, True, True, False]


@pytest.fixture
def sweep_seconds():
    return 3600  # so that only Celery can bring the samples in


@pytest.fixture
def bus(tmp_path, wire):
    """Master, server and the edge's `wire` on one line: each hears what the others send."""
    master, server, stop = Wire(tmp_path / "master"), Wire(tmp_path / "server"), threading.Event()

    def carry():
        while not stop.is_set():
            for speaker, hearer in ((master, server), (server, master)):
                if select.select([speaker.far_end], [], [], 0.01)[0]:
                    data = os.read(speaker.far_end, 4096)
                    wire.send(data)
                    hearer.send(data)

    async def serve():
        tables = (
            [SimData(0, values=COILS, datatype=DataType.BITS)],
            [SimData(0, values=COILS[::-1], datatype=DataType.BITS)],
            [SimData(100, values=HOLDING, datatype=DataType.REGISTERS)],
            [SimData(0, values=INPUTS, datatype=DataType.REGISTERS)],
        )
        device = ModbusSerialServer(SimDevice(7, tables), port=str(server.link), baudrate=19200)
        await device.serve_forever(background=True)
        serving.set()
        await asyncio.to_thread(stop.wait)
        await device.shutdown()

    serving = threading.Event()
    threads = [threading.Thread(target=carry), threading.Thread(target=asyncio.run, args=[serve()])]
    for thread in threads:
        thread.start()
    serving.wait(30)
    yield master.link
    stop.set()
    for thread in threads:
        thread.join()
    master.unplug()
    server.unplug()


def test_the_api_has_the_values_that_mbpoll_saw(bus, wire, centre, services):
    mbpoll = needs.tool("mbpoll")

    def poll(table, address, count=0, write=()):
        line = f"-m rtu -b 19200 -P none -a 7 -0 -1 -o 10 -t {table} -r {address}".split()
        amount = ["-c", str(count)] if count else []
        command = [mbpoll, *line, *amount, str(bus), *map(str, write)]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        prefix = {0: "co", 1: "di", 3: "ir", 4: "hr"}[table]
        return {
            f"{prefix}.{at}": int(value) for at, value in re.findall(r"\[(\d+)\]:\s+(\d+)", output)
        }

    def poll_all():
        return poll(0, 0, 10) | poll(1, 0, 10) | poll(3, 0, 3) | poll(4, 100, 6)

    def registers():
        return {
            name: value for name, value in centre.values("unit-7").items() if is_unmapped_name(name)
        }

    services.edge(wire.link, [centre.commission()]).says("listening")
    seen = poll_all()
    assert [seen[f"hr.{address}"] for address in range(100, 106)] == HOLDING
    assert len(seen) == 29
    eventually(lambda: registers() == seen)

    poll(4, 100, write=[3290])  # function 6
    poll(4, 101, write=[231, 5])  # 16
    poll(0, 1, write=[1])  # 5
    poll(0, 2, write=[0, 0, 1])  # 15
    written = {
        "hr.100": 3290,
        "hr.101": 231,
        "hr.102": 5,
        "co.1": 1,
        "co.2": 0,
        "co.3": 0,
        "co.4": 1,
    }
    eventually(lambda: registers() == seen | written)
    assert poll_all() == seen | written

    assert [sample["value"] for sample in centre.history("unit-7", "hr.100")] == [3300, 3290]
    assert centre.values("unit-7")["wrote.hr.100"] == 3290
    assert centre.assets()["unit-7"]["state"] == "online"
    assert wire.transmitted() == b""
