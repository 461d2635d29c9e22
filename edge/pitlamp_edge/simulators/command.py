"""`pitlamp simulate`."""

import asyncio
import time
from datetime import UTC, datetime
from pathlib import Path
from random import Random
from typing import Annotated

import typer

from pitlamp.process.commands import command_group, stop_requests
from pitlamp.times import to_iso
from pitlamp_edge.simulators import drive_gateway, radio
from pitlamp_edge.simulators.crane import two_cranes
from pitlamp_edge.simulators.dosing_skid import Skid
from pitlamp_edge.simulators.gas_gateway import GasGateway
from pitlamp_edge.simulators.mine_bus import past_traffic, traffic
from pitlamp_edge.simulators.replay import as_on_a_serial_line
from pitlamp_edge.simulators.virtual_line import VirtualLine
from pitlamp_edge.simulators.water import WaterNetwork

app = command_group("Simulated equipment, for an edge to listen to or poll.")

Port = Annotated[Path, typer.Option(help="Where to make the link that an edge opens as its port.")]
Stories = Annotated[bool, typer.Option("--stories", help="Let things go wrong.")]


@app.command()
def mine(
    port: Port,
    seed: int | None = None,
    stories: Stories = False,
) -> None:
    """A coal mine's Modbus RTU bus, in real time."""
    stop = stop_requests()
    with VirtualLine(port) as line:
        start = time.monotonic()
        for seconds, frame in traffic(Random(seed), has_stories=stories):
            if stop.wait(max(0, start + seconds - time.monotonic())):
                return
            line.send(frame, stop)


@app.command()
def water(
    port: Port,
    baud: Annotated[int, typer.Option(min=300)] = 9600,
    repeaters: Annotated[int, typer.Option(min=0, max=8)] = 1,
    loss: Annotated[float, typer.Option(min=0, max=100, help="Per cent of transactions.")] = 1,
    seed: int | None = None,
) -> None:
    """Twenty pumping stations behind a radio modem, for an edge to poll."""
    stop, random = stop_requests(), Random(seed)
    channel = radio.Channel(WaterNetwork(random).answer, random, baud, repeaters, loss / 100)
    with VirtualLine(port) as line:
        radio.serve(channel, line, stop)


@app.command()
def gas(
    port: Port,
    burst_every: Annotated[float, typer.Option(min=0.01, max=3600, help="Seconds.")] = 16,
    loss: Annotated[float, typer.Option(min=0, max=100, help="Per cent of bursts.")] = 3,
    seed: int | None = None,
    stories: Stories = False,
) -> None:
    """A WirelessHART gateway with a gas detector, for an edge to poll."""
    stop, random = stop_requests(), Random(seed)
    gateway = GasGateway(random, burst_every, loss / 100, has_stories=stories)
    with VirtualLine(port) as line:
        radio.serve(radio.Channel(gateway.answer, random, 19200, repeaters=0), line, stop)


@app.command()
def crane(
    port: Port,
    loss: Annotated[float, typer.Option(min=0, max=100, help="Per cent of radio tries.")] = 9.92,
    resend: Annotated[bool, typer.Option(help="Ask a node once more.")] = True,
    seed: int | None = None,
    stories: Stories = False,
) -> None:
    """Two cranes, whose six converters are read by a wireless drive logger."""
    stop, air = stop_requests(), drive_gateway.Air(Random(seed), loss / 100, resend)
    gateway = drive_gateway.Gateway(two_cranes(has_stories=stories), air)
    with VirtualLine(port) as line:
        drive_gateway.serve(gateway, line, stop)


@app.command()
def history(
    file: Path,
    days: Annotated[int, typer.Option(min=1, max=365)] = 7,
    cycle: Annotated[int, typer.Option(min=1, help="Seconds between a unit's polls.")] = 60,
) -> None:
    """Write the mine's last days, with their stories, as a hex log."""
    now = time.time()
    with file.open("x") as log:
        for seconds, frame in past_traffic(Random(), days * 86_400, cycle):
            print(to_iso(datetime.fromtimestamp(now + seconds, UTC)), frame.hex(), file=log)


@app.command()
def replay(
    capture: Path,
    port: Port,
    once: Annotated[bool, typer.Option("--once", help="Close the port at the end.")] = False,
) -> None:
    """A capture, as fast as the listener reads it."""
    stop = stop_requests()
    with VirtualLine(port) as line:
        for data in as_on_a_serial_line(str(capture)):
            line.send(data, stop)
            if stop.is_set():
                return
        line.wait_until_heard(stop)
        if not once:
            stop.wait()


@app.command()
def machine(
    folder: Annotated[Path, typer.Option(help="Where it keeps its certificate and password.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="On loopback; 0 is any.")] = 0,
    seed: int | None = None,
    stories: Stories = False,
) -> None:
    """A water works' dosing skid, as an OPC UA server."""
    stop = stop_requests()
    from pitlamp_edge.simulators.opcua_machine import serve  # asyncua takes half a second

    asyncio.run(serve(Skid(Random(seed), has_stories=stories), port, folder, stop))
