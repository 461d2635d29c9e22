"""The shipped profile and its rules, on the simulated gateway."""

import re
import subprocess
from itertools import groupby
from random import Random

import pytest

from pitlamp import batch
from pitlamp.health.engine import Engine
from pitlamp.health.state import EdgeState
from pitlamp.health.watching import Rulebook
from pitlamp.profiles.profile import shipped_profile
from pitlamp.times import SECOND
from pitlamp_edge.protocols.modbus.messages import parse_request
from pitlamp_edge.simulators.gas_gateway import GasGateway
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.timeline import Timeline
from tests.support import needs
from tests.support.frames import ask, refuse
from tests.support.processes import Service
from tests.support.sniffing import sniff
from tests.support.sources import Running
from tests.support.waiting import eventually

pytestmark = pytest.mark.links

ASSETS = [{"unit": 1, "name": "Gas", "profile": "gas-detector"}]


def test_the_demos_stories_from_bursts_to_lights():
    gateway, request = GasGateway(Random(1), has_stories=True), ask(1, 0, 11, function=4)
    sampling = Sampling(ListenerSettings(port="port", assets=ASSETS), Timeline())
    rulebook, state = Rulebook(shipped_profile("gas-detector").rules), EdgeState(1)
    engine, seen = Engine(state, lambda *_: rulebook, lambda *_: None), []
    for seconds in range(2, 900, 2):
        events = sniff([request, gateway.answer(parse_request(request), seconds)])
        samples = sampling.samples(events, seconds * SECOND, None)
        engine.advance(batch.to_series(samples), seconds * SECOND + 1000)
        seen.append((seconds, (state.assets["Gas"].light[0], *state.assets["Gas"].alarms)))

    assert [next(run) for _, run in groupby(seen, lambda each: each[1])] == [
        (2, ("grey",)),
        (16, ("green",)),
        (96, ("red", "Gas alarm")),
        (368, ("green",)),
        (652, ("grey",)),  # the last burst came at 592
        (712, ("amber", "No gas reading")),
        (848, ("green",)),
    ]


def test_lost_bursts_are_counted_and_wrong_requests_refused():
    gateway = GasGateway(Random(1), loss=0.25)
    reply = gateway.answer(parse_request(ask(1, 9, 2, function=4)), 399 * 16)
    received, missed = int.from_bytes(reply[3:5]), int.from_bytes(reply[5:7])
    assert received + missed == 400
    assert 70 < missed < 130
    assert gateway.answer(parse_request(ask(1, 10, 2, function=4)), 0) == refuse(1, 2, function=4)
    assert gateway.answer(parse_request(ask(1, 0, 1)), 0) == refuse(1, 1)
    assert gateway.answer(parse_request(ask(2, 0, 1, function=4)), 0) == b""


def test_mbpoll_and_a_poller_read_the_command(tmp_path):
    mbpoll, port = needs.tool("mbpoll"), tmp_path / "port"
    simulator = Service(["simulate", "gas", "--port", port, "--burst-every=0.1"], tmp_path / "log")
    try:
        eventually(port.exists)
        source = {"kind": "modbus_poller", "port": "port", "listen_for": 0, "poll_every": 0.05}
        with Running(tmp_path, source | {"assets": ASSETS}) as running:
            running.reads("Gas", "State", 0)
        assert running.history("Gas", "Concentration")[0].quality.label == "bad"

        options = ["-mrtu", "-Pnone", "-t3:float", "-B", "-0", "-r2", "-1", "-o10", port]
        said = eventually(
            lambda: re.search(
                r"\[2\]:\s+(\S+)",
                subprocess.run([mbpoll, *options], capture_output=True, text=True).stdout,
            )
        )
        assert 18 <= float(said[1]) < 19
    finally:
        simulator.stop()
