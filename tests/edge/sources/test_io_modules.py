"""The source, through smbus2, against the compiled firmware."""

import errno
import time
from contextlib import closing
from decimal import Decimal

import pytest
from pydantic import ValidationError

from pitlamp_edge.commands.allow_list import AllowedWrite, AllowList
from pitlamp_edge.commands.journal import Journal
from pitlamp_edge.commands.local_writes import LocalWrites
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.ports.port import PortError
from pitlamp_edge.sources.io_modules.bus import Bus
from pitlamp_edge.sources.source import NotDoneError, UnknownOutcomeError
from pitlamp_edge.spool.intake import Intake
from tests.support.i2c import ASSETS, Original, Wire, failure, flipped
from tests.support.sources import Running, soon
from tests.support.waiting import eventually

pytestmark = [pytest.mark.firmware, pytest.mark.links]

GUARDED = [
    {"unit": 7, "safe": [0, 0, 0, 1], "after": 0.5},
    {"unit": 8, "safe": [819, 0], "after": 0.5},
]
HELD = [{"unit": 8, "safe": "hold"}]


@pytest.fixture
def wire(tmp_path):
    with closing(Wire(tmp_path)) as wire:
        yield wire


def run(wire, intake=None, **settings):
    return Running(wire.path.parent, wire.source(**{"poll_every": 0.02} | settings), intake)


def write(running, unit, name, value):
    return running.source.write(unit, running.point(unit, name), Decimal(value), soon())


def test_all_four_kinds_are_read_and_by_default_nothing_is_written(wire):
    wire.modules[5].pins[4], wire.modules[6].pins[3] = 1023, 1
    with run(wire) as running:
        running.reads("AI", "Input 4", pytest.approx(5, abs=1e-6))
        running.reads("DI", "Input 3", 1)
        running.reads("DO", "Output 4", 0)
        running.reads("AO", "Output 2", 0)
        with pytest.raises(NotDoneError, match="no safe state"):
            write(running, 7, "Output 1", 1)
        with pytest.raises(NotDoneError, match="cannot be written"):
            write(running, 5, "Input 1", 1)
        with pytest.raises(NotDoneError, match="no unit 9"):
            running.source.read_now(9, soon())
    assert len([each for each in running.samples if each.point != "online"]) == 14
    assert not wire.sent


def test_a_write_goes_through_the_allow_list_and_journal_to_the_pin(wire, tmp_path):
    wire.modules[7].on_drive = wire.modules[6].pins.__setitem__
    with run(wire, outputs=GUARDED) as running:
        allowed = [AllowedWrite(asset="DO", point="Output 2", min=0, max=1)]
        allow_list = AllowList(allowed, [running.settings], [running.source])
        writes = LocalWrites(allow_list, Journal(tmp_path, has_centre=False))
        assert writes.write("opcua:operator", "DO", "Output 2", Decimal(1)) == 1
        assert running.latest("DO", "Output 2") == (1, "good")
        running.reads("DI", "Input 2", 1)

        with pytest.raises(NotDoneError, match="allow-list"):
            writes.write("opcua:operator", "DO", "Output 1", Decimal(1))
        with pytest.raises(NotDoneError, match="cannot hold"):
            write(running, 8, "Output 1", 4096)
    assert wire.modules[7].pins == {1: 0, 2: 1, 3: 0, 4: 1}
    assert wire.modules[8].pins[1] == 819


def test_outputs_fall_when_the_host_is_gone_and_the_next_host_leaves_them(wire):
    module = wire.modules[8]
    with run(wire, outputs=GUARDED) as running:
        assert write(running, 8, "Output 1", 3000) == 3000
    module.tick(499)
    assert module.pins[1] == 3000
    module.tick(1)
    assert module.pins[1] == 819

    module.driven.clear()
    with run(wire, outputs=GUARDED) as running:
        running.reads("AO", "bus.falls", 1)
        running.reads("AO", "Output 1", 819)
    assert (1, 3000) not in module.driven


def test_a_fall_or_a_restart_under_a_running_host_is_reported_and_not_undone(wire):
    module = wire.modules[8]
    with run(wire, outputs=GUARDED, poll_every=3600) as running:
        for figure, mishap in {
            "falls": lambda: module.tick(500),
            "restarts": module.restart,
        }.items():
            assert write(running, 8, "Output 1", 3000) == 3000
            with wire.lock:
                module.driven.clear()
                mishap()
            running.reads("AO", f"bus.{figure}", 1)
            running.reads("AO", "Output 1", 819)
            running.reads("AO", "bus.guarded", 1)
            assert (1, 3000) not in module.driven


def test_neither_the_centre_nor_a_full_intake_starves_a_watchdog(wire):
    def feeds():
        return sum(address == 8 for address, _ in wire.sent)

    with run(wire, Intake(capacity=1000), outputs=GUARDED) as running:
        write(running, 8, "Output 1", 3000)
        running.source.reconfigure(running.settings.with_assets([]))
        running.intake.put([running.samples[0]] * 1000)
        for _ in range(3):
            with wire.lock:
                wire.modules[8].tick(400)
                before = feeds()
            eventually(lambda before=before: feeds() > before)
    assert wire.modules[8].pins[1] == 3000


@pytest.mark.parametrize("outputs", [GUARDED, HELD], ids=["guarded", "held"])
def test_a_damaged_write_is_sent_again_and_an_unconfirmed_one_is_unknown(wire, outputs):
    def is_a_write(address, is_read, data):
        return address == 8 and not is_read and len(data) == 14 and data[2] == 2

    hits = [50, 3]

    def damage_two(*transfer):
        return flipped(transfer[2], [hits.pop()] if hits and is_a_write(*transfer) else [])

    def die_after_it(*transfer):
        if hits and transfer[0] == 8:
            raise failure(errno.EREMOTEIO)
        hits.extend([1] * is_a_write(*transfer))
        return transfer[2]

    with run(wire, outputs=outputs) as running:
        wire.damage = damage_two
        assert write(running, 8, "Output 2", 1234) == 1234
        assert not hits
        assert [value for port, value in wire.modules[8].driven if port == 2 and value] == [1234]

        wire.damage = die_after_it
        with pytest.raises(UnknownOutcomeError):
            write(running, 8, "Output 2", 7)
        running.reads("AO", "Output 2", None, "bad")
        with pytest.raises(NotDoneError, match="does not answer"):
            write(running, 8, "Output 2", 8)
        hits.clear()
        running.reads("AO", "Output 2", 7)


def test_the_original_firmware_is_read_but_written_only_if_it_may_hold(wire):
    wire.modules = {address: Original(address) for address in wire.modules}
    with run(wire, outputs=GUARDED[:1] + HELD, write_command=2) as running:
        running.reads("DO", "Output 4", 0)
        running.reads("DO", "bus.guarded", 0)
        with pytest.raises(NotDoneError, match="original firmware"):
            write(running, 7, "Output 1", 1)
        assert write(running, 8, "Output 2", 4095) == 4095
    assert not wire.modules[7].frames
    assert wire.modules[8].frames == [bytes([1, 1, 2, 2, 4, 0, 9, 5, 0, 0, 0, 0, 4, 12])]


def test_a_dead_module_or_port_is_bad_and_counted_and_the_rest_go_on(wire):
    stalls, began = [], time.monotonic()

    def damage(address, is_read, data):
        if address == 7:
            stalls.append(data)
            raise failure(errno.ETIMEDOUT)
        return flipped(data, [1]) if (address, is_read) == (5, True) and data[2] == 2 else data

    with run(wire, diagnose_every=1) as running:
        running.reads("AO", "online", 1)
        with wire.lock:
            wire.damage, unplugged = damage, wire.modules.pop(6)
        running.reads("DO", "Output 1", None, "bad")
        running.reads("DI", "online", 0)
        assert running.latest("DI", "Input 1") == (None, "bad")
        running.reads("AI", "Input 2", None, "bad")
        wire.modules[5].pins[1] = 1023
        running.reads("AI", "Input 1", pytest.approx(5, abs=1e-6))
        with pytest.raises(NotDoneError, match="does not answer"):
            running.source.read_now(6, soon())

        eventually(lambda: (running.latest("AI", "bus.read_errors") or [0])[0] > 0)
        running.reads("AO", "bus.read_errors", 0)
        wire.modules[6] = unplugged
        running.reads("DI", "Input 1", 0)
        assert [sample.value for sample in running.history("AI", "online")] == [1]
        assert len(stalls) <= 2 + (time.monotonic() - began) / 5

        wire.is_plugged_in = False
        running.reads("bus", "online", 0)
        with pytest.raises(NotDoneError, match="No such device"):
            running.source.read_now(5, soon())


def test_an_adapter_that_cannot_serve_says_why(tmp_path):
    (tmp_path / "plain").touch()
    for name, cause in {"plain": "no I²C adapter", "missing": "No such file"}.items():
        with pytest.raises(PortError, match=cause):
            Bus(str(tmp_path / name))  # with the kernel's own ioctl
    with closing(Wire(tmp_path)) as wire, pytest.raises(PortError, match="only SMBus"):
        wire.functions = 0x0EFF0008
        Bus(str(wire.path))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"assets": [{"unit": 0, "profile": "io-digital-out"}]}, "3 to 119"),
        ({"assets": [{"unit": 5}]}, "needs a profile"),
        ({"assets": [{"unit": 5, "profile": "gas-detector"}]}, "must be one port"),
        ({"assets": [ASSETS[3] | {"overrides": {"Output 2": {"table": "input"}}}]}, "one table"),
        ({"outputs": [{"unit": 5, "safe": "hold"}]}, "no output module"),
        ({"outputs": [{"unit": 7, "safe": [0, 0]}]}, "4 values from 0 to 1"),
        ({"outputs": [{"unit": 8, "safe": [0, 4096]}]}, "2 values from 0 to 4095"),
        ({"outputs": HELD + HELD}, "unit 8"),
        ({}, "no safe state"),
    ],
)
def test_a_mistake_in_the_file_is_named(settings, cause):
    source = {"kind": "io_modules", "port": "/dev/i2c-1", "assets": ASSETS} | settings
    writes = [{"asset": "DO", "point": "Output 1", "min": 0, "max": 1}]
    with pytest.raises(ValidationError, match=cause):
        EdgeConfig.model_validate({"version": 1, "sources": [source], "writes": writes})
