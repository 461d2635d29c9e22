"""An OPC UA write to an I²C output that is wired to an input; and the damage that gets through."""

import asyncio
import logging
import multiprocessing
import random
import socket
import threading
import time
from collections import Counter, defaultdict
from contextlib import closing, suppress
from statistics import median, quantiles

from asyncua import ua

from pitlamp_edge.agent import Agent
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.opcua_server.passwords import hash_of
from pitlamp_edge.protocols.io_modules.plain import ANALOGUE_IN, FrameError, frame_for, value_in
from pitlamp_edge.sources.io_modules.attempts import Attempts
from pitlamp_edge.sources.io_modules.bus import Bus
from pitlamp_edge.sources.io_modules.module import Module
from tests.support.i2c import Wire, flipped
from tests.support.scada import PASSWORD, client_of, trust
from tests.support.waiting import eventually

TRIPS, FRAMES, READINGS = 200, 50_000, 20_000
REQUIRED_MS = {"read": 100, "write": 100, "round trip": 200}
MODES = ["none", "sign_and_encrypt"]


def run(folder, scale):
    """A larger scale is more damaged frames. A bus has no more modules, so it is timed once."""
    if scale == 1:
        _time_the_edge(folder)
    _damage_frames(FRAMES * scale)
    _damage_the_bus(folder, READINGS * scale)


def _time_the_edge(folder):
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    trust(folder / "client", folder / "edge" / "opcua-server")
    edge = multiprocessing.get_context("fork").Process(target=_be_the_edge, args=(folder, port))
    edge.start()
    try:
        eventually(lambda: _is_listening(port))
        print(f"{TRIPS} trips each, with 14 ports polled at 100 kHz and two watchdogs fed")
        for mode in MODES:
            asyncio.run(_time_trips(f"opc.tcp://127.0.0.1:{port}", folder, mode))
    finally:
        edge.kill()
        edge.join()


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _be_the_edge(folder, port):
    wire = Wire(folder, hertz=100_000)
    wire.modules[8].on_drive = lambda at, count: wire.modules[5].pins.update({at: count // 4})
    user = {"name": "operator", "password_hash": hash_of(PASSWORD, 10), "may_write": True}
    outputs = [{"unit": 7, "safe": [0, 0, 0, 0]}, {"unit": 8, "safe": [0, 0]}]
    config = {
        "version": 1,
        "data_dir": str(folder / "edge"),
        "sources": [wire.source(outputs=outputs)],
        "opcua_server": {"port": port, "users": [user], "security": MODES},
        "writes": [{"asset": "AO", "point": "Output 1", "min": 0, "max": 4095}],
    }
    Agent(EdgeConfig.model_validate(config), threading.Event()).run()


async def _time_trips(url, folder, mode):
    chance, taken = random.Random(1), defaultdict(list)
    async with await client_of(url, folder / "client", mode=mode) as client:
        output = client.get_node("ns=2;s=Assets/AO/Output 1")
        looped = client.get_node("ns=2;s=Assets/AI/Input 1")
        for trip in range(TRIPS):
            await asyncio.sleep(chance.uniform(0.02, 0.12))  # to meet every phase of the polling
            volts, start = 1 + trip % 4, time.perf_counter()
            await output.write_value(ua.Variant(819.0 * volts, ua.VariantType.Double))
            taken["write"].append(time.perf_counter() - start)
            while True:
                asked = time.perf_counter()
                seen = await looped.read_value()
                taken["read"].append(time.perf_counter() - asked)
                if abs(seen - volts) < 0.02:
                    break
                assert asked - start < 10, "the input never followed"
                await asyncio.sleep(0.002)  # a flood of reads would slow what it measures
            taken["round trip"].append(time.perf_counter() - start)

    for name, limit in REQUIRED_MS.items():
        times = [1000 * each for each in taken[name]]
        print(
            f"{mode:17}{name:11} median {median(times):.1f} ms,"
            f" 99th percentile {quantiles(times, n=100)[-1]:.1f}, worst {max(times):.1f}:"
            f" {max(times) / limit:.2f} of {limit} ms{'' if max(times) < limit else ', MISSED'}"
        )


def _damage_frames(frames):
    chance = random.Random(1)
    for count in (1, 2, 3, 4):
        summed = wrong = 0
        for _ in range(frames):
            value = chance.randrange(1024)
            frame = flipped(frame_for(ANALOGUE_IN, 1, value), chance.sample(range(112), count))
            summed += frame[13] == (sum(frame[:13]) + 624) % 64
            with suppress(FrameError):
                wrong += value_in(frame, ANALOGUE_IN, 1) != value
        print(
            f"{count} wrong bits in {frames:,} replies: {summed / frames:.2%} pass the sum,"
            f" {wrong / frames:.3%} pass every check with a wrong value"
        )


def _damage_the_bus(folder, readings):
    chance, ends = random.Random(1), Counter()

    def damage(address, is_read, data):
        is_hit = is_read and chance.random() < 0.2
        return flipped(data, chance.sample(range(112), 2)) if is_hit else data

    with closing(Wire(folder)) as wire, closing(Bus(str(wire.path))) as bus:
        wire.damage, attempts = damage, Attempts(3)
        module = Module(bus, 5, ANALOGUE_IN, attempts)
        ways = {
            "first valid reply": lambda port: attempts.read(
                lambda: value_in(bus.ask(5, port), ANALOGUE_IN, port)
            ),
            "confirmed": module.read,
        }
        for way, read in ways.items():
            for turn in range(readings):
                port = turn % 4 + 1
                value = wire.modules[5].pins[port] = chance.randrange(1024)
                try:
                    ends[way, "wrong"] += read(port) != value
                except FrameError:
                    ends[way, "bad"] += 1
            print(
                f"2 wrong bits in a fifth of replies, {way}: of {readings:,} changes,"
                f" {ends[way, 'wrong']} are wrong and {ends[way, 'bad']:,} bad"
            )
