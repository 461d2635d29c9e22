"""The real source, against pymodbus's server and on pseudo-terminals."""

import struct
import threading
from contextlib import closing, contextmanager
from decimal import Decimal

import pytest
import yaml

from pitlamp.errors import PitlampError
from pitlamp_edge.commands.allow_list import AllowList
from pitlamp_edge.config import load_config
from pitlamp_edge.sources.source import NotDoneError, UnknownOutcomeError
from tests.support.frames import answer, read, refuse
from tests.support.modbus_servers import ModbusServer
from tests.support.processes import pitlamp
from tests.support.sources import Running, soon
from tests.support.spools import spooled_values
from tests.support.waiting import eventually

pytestmark = pytest.mark.polling

SET_POINT = {"name": "Set point", "address": 1, "access": "write"}


def poller(folder, port, points, units=(1,), **more):
    (folder / "pump.yaml").write_text(yaml.safe_dump({"version": 1, "points": points}))
    assets = [{"unit": unit, "profile": "pump.yaml"} for unit in units]
    usual = {"poll_every": 0.02, "listen_for": 0, "diagnose_every": 1}
    return {"kind": "modbus_poller", "port": str(port), "assets": assets} | usual | more


@contextmanager
def device_on(wire, respond):
    stop = threading.Event()

    def serve():
        while not stop.wait(0.002):
            wire.send(respond(request) if (request := wire.transmitted()) else b"")

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("framing", ["tcp", "rtu", "ascii"])
def test_a_hole_splits_the_read_and_a_bad_register_affects_only_itself(tmp_path, framing):
    points = [{"name": f"P{at}", "address": at} for at in (0, 2, 6, 7, 8)]
    with closing(ModbusServer({0: 10, 1: 11, 2: 12, 6: 16, 8: 18}, framing)) as server:
        source = poller(tmp_path, server.url, points, framing=framing, reply_timeout=30)
        with Running(tmp_path, source) as running:
            for point, value in {"P0": 10, "P2": 12, "P6": 16, "P8": 18}.items():
                running.reads("unit-1", point, value)
            running.reads("unit-1", "P7", None, "bad")
            eventually(lambda: server.requests.count((3, 0, 3)) > 10)

    assert server.requests[:2] == [(3, 0, 9), (3, 0, 3)]
    assert server.requests.count((3, 0, 9)) == 1
    assert server.requests.count((3, 7, 1)) <= server.requests.count((3, 6, 1)) / 3
    assert running.history("unit-1", "hr.1") == []
    assert {function for function, _, _ in server.requests} == {3}


def test_through_an_echoing_adapter_a_dead_unit_and_silent_blocks_stop_no_other(tmp_path, wire):
    def respond(request):
        unit, _, address, count = struct.unpack_from(">BBHH", request)
        return request + (answer(unit, [7] * count) if (unit, address) == (2, 3000) else b"")

    points = [{"name": f"P{at}", "address": at} for at in (0, 1000, 2000)]
    points.append({"name": "P3000", "address": 3000, "type": "uint32"})
    source = poller(tmp_path, wire.link, points, (1, 2), reply_timeout=0.05, latest_reply=0)
    with device_on(wire, respond), Running(tmp_path, source) as running:
        running.reads("unit-2", "P3000", 0x70007)
        running.reads("unit-1", "online", 0)
        running.reads("unit-1", "bus.success", 0)
        with pytest.raises(NotDoneError, match="does not answer"):
            running.source.read_now(1, soon())
    assert not [sample for sample in running.samples if sample.point in ("P0", "P1000", "P2000")]


def test_a_line_with_a_master_is_never_sent_on(tmp_path, wire, caplog):
    with Running(tmp_path, poller(tmp_path, wire.link, [SET_POINT], listen_for=600)) as running:
        eventually(lambda: wire.send(read(9, 0, [1])) or running.latest("bus", "bus.second_master"))
        running.reads("bus", "online", 0)
        with pytest.raises(NotDoneError, match="another master"):
            running.source.write(1, running.point(1, "Set point"), Decimal(1), soon())
    assert wire.transmitted() == b""
    assert "another master is on this line" in caplog.text


@pytest.mark.parametrize(
    ("reaction", "then_reads", "outcome"),
    [
        (lambda request: request, 40, 40),  # it has clamped the value
        (lambda request: b"", 42, 42),
        (lambda request: b"", 0, pytest.raises(UnknownOutcomeError, match="now reads 0")),
        (lambda request: refuse(1, 3, 6), 0, pytest.raises(NotDoneError, match="illegal value")),
        (lambda request: refuse(1, 4, 6), 0, pytest.raises(UnknownOutcomeError)),
    ],
)
def test_a_write_goes_once_and_says_what_is_known(tmp_path, wire, reaction, then_reads, outcome):
    writes = []

    def respond(request):
        if request[1] == 3:
            return answer(1, [then_reads if writes else 0] * request[5])
        writes.append(request[:6].hex())
        return reaction(request)

    source = poller(tmp_path, wire.link, [SET_POINT], reply_timeout=1)
    with device_on(wire, respond), Running(tmp_path, source) as running:
        point = running.point(1, "Set point")
        if isinstance(outcome, int):
            assert running.source.write(1, point, Decimal(42), soon()) == outcome
        else:
            with outcome:
                running.source.write(1, point, Decimal(42), soon())
    assert writes == ["01060001002a"]
    assert running.latest("unit-1", "Set point") == (then_reads, "good")


def edge_file(folder, source, **more):
    (folder / "edge.yaml").write_text(yaml.safe_dump({"version": 1, "sources": [source]} | more))
    return folder / "edge.yaml"


def test_the_centre_cannot_aim_an_allowed_write_at_another_register(tmp_path):
    with closing(ModbusServer({1: 0, 2: 0})) as server:
        source = poller(tmp_path, server.url, [SET_POINT])
        entry = {"asset": "unit-1", "point": "Set point", "min": 0, "max": 50}
        config = load_config(edge_file(tmp_path, source, writes=[entry]))
        with Running(tmp_path, source) as running:
            allowed = AllowList(config.writes, config.sources, [running.source])
            assert allowed.write("unit-1", "Set point", Decimal(50), soon()) == 50
            with pytest.raises(NotDoneError, match="allows 0 to 50"):
                allowed.write("unit-1", "Set point", Decimal(51), soon())

            for change in ({"address": 2}, {"scale": 0.01}):
                moved = poller(tmp_path, server.url, [SET_POINT | change])
                running.source.reconfigure(load_config(edge_file(tmp_path, moved)).sources[0])
                with pytest.raises(NotDoneError, match="another place or scale"):
                    allowed.write("unit-1", "Set point", Decimal(5), soon())
    assert server.holding == {1: 50, 2: 0}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"baud": "auto"}, "must be told its baud rate"),
        ({"framing": "tcp"}, "needs a port such as"),
        ({"assets": [{"unit": 1}]}, "nothing to poll"),
        ({"assets": [{"unit": 0, "reads": [{"count": 1}]}]}, "broadcast"),
        ({"kind": "modbus_poler"}, "the kinds are"),
        ({"cyclic_writes": [{"address": 1, "value": "heartbeat", "zone": "Mars"}]}, "zone"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, change, cause):
    with pytest.raises(PitlampError, match=rf"line \d+: .*{cause}"):
        load_config(edge_file(tmp_path, poller(tmp_path, "port", [SET_POINT]) | change))


def test_the_agent_polls_the_simulated_radio_and_archives_its_frames(services, tmp_path):
    port = tmp_path / "radio"
    services.start("simulate", "water", "--port", port, "--baud=115200", "--loss=0")
    edge = services.edge(
        port,
        kind="modbus_poller",
        baud=115200,
        parity="even",
        listen_for=0.2,
        assets=[{"unit": 20, "profile": "water-station", "reads": [{"address": 200, "count": 3}]}],
        cyclic_writes=[{"address": 200, "value": "time_of_day", "zone": "Asia/Kathmandu"}],
    )
    eventually(lambda: len(spooled_values(edge.data_dir, "unit-20", "hr.202")) > 1)
    assert edge.stop() == 0

    assert spooled_values(edge.data_dir, "unit-20", "Level set point") == [60]
    assert spooled_values(edge.data_dir, "unit-20", "Volume pumped") == [2_000_000]
    assert -110 < spooled_values(edge.data_dir, "unit-20", "Signal strength")[0] < -90
    assert spooled_values(edge.data_dir, "bus", "bus.round_time")
    assert "write registers" in pitlamp("decode", edge.data_dir / "archive" / "bus").stdout
