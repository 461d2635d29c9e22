"""Buses with one known fault each."""

from itertools import takewhile
from random import Random

import pytest

from pitlamp_edge.diagnosis.findings import findings_of
from pitlamp_edge.diagnosis.statistics import BusStatistics
from pitlamp_edge.protocols.modbus.sniffer import Sniffer
from pitlamp_edge.simulators.mine_bus import traffic
from tests.support import pcaps
from tests.support.batches import NOON
from tests.support.frames import answer, ask, damaged, framed, read, refuse
from tests.support.processes import pitlamp
from tests.support.spools import spooled_values
from tests.support.waiting import eventually


def statistics_of(timed_frames):
    sniffer, bus = Sniffer(), BusStatistics()
    events = [
        e for seconds, frame in timed_frames for e in sniffer.feed(frame, round(seconds * 1e6))
    ]
    for event in events + sniffer.finish():
        bus.count(event)
    return bus


def polling(reply_of_unit_2=lambda cycle, reply: [reply], delay=0.02, pace=0.1):
    """Units 1 to 3, in turn, a hundred times."""
    for poll in range(300):
        unit, reply = poll % 3 + 1, answer(poll % 3 + 1, [poll, 1, 2])
        yield poll * pace, ask(unit, 0, 3)
        for n, frame in enumerate(reply_of_unit_2(poll // 3, reply) if unit == 2 else [reply], 1):
            yield poll * pace + n * delay, frame


def test_the_figures_of_a_known_bus():
    def unit_2(cycle, reply):
        faults = {0: [], 1: [damaged(reply, 4)], 2: [refuse(2, 6)], 3: [refuse(2, 6)]}
        return faults.get(cycle % 10, [reply])

    bus = statistics_of(polling(unit_2))
    unit = bus.units[2]
    assert (unit.requests, unit.ok, unit.timeouts, unit.crc_errors) == (100, 60, 10, 10)
    assert unit.exceptions == {6: 20}
    assert (bus.cycle_requests, bus.cycle_time, unit.reply_times.mean) == (3, 300_000, 20_000)
    assert bus.bytes_heard == 300 * 8 + 270 * 11 + 20 * 5
    assert bus.load(9600) == pytest.approx(bus.bytes_heard * 10 / 9600 / 30, rel=0.01)


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        (polling(), []),
        (takewhile(lambda item: item[0] < 300, traffic(Random(2))), []),
        (polling(lambda cycle, reply: []), [("silent", 2)]),
        (polling(lambda cycle, reply: [reply] * (cycle % 10 > 0)), [("timeouts", 2)]),
        (polling(lambda cycle, reply: [refuse(2)]), [("exceptions", 2)]),
        (polling(lambda cycle, reply: [reply if cycle % 20 else damaged(reply)]), [("damage", 2)]),
        (polling(lambda cycle, reply: [reply, answer(2, [7, 7, 7])]), [("duplicate_address", 2)]),
        (
            polling(lambda cycle, reply: [damaged(reply) if cycle % 3 else reply]),
            [("duplicate_address", 2)],
        ),
        (polling(lambda cycle, reply: [reply + b"\0"]), [("stray_bytes", None)]),
        (polling(lambda cycle, reply: [reply, b"$GPGGA,123519*47"]), [("foreign_traffic", None)]),
        (polling(delay=0.008, pace=0.021), [("load", None)]),
        (polling(delay=0.7, pace=1), [("slow", 1), ("slow", 2), ("slow", 3)]),
        (
            polling(
                lambda cycle, reply: (
                    [reply] if cycle % 10 else [ask(1, 9, 1), reply, answer(1, [0])]
                )
            ),
            [("second_master", None), ("timeouts", 2)],
        ),
    ],
    ids=lambda value: str(value) if isinstance(value, list) else "",
)
def test_each_fault_gives_its_finding_and_no_other(frames, expected):
    findings = findings_of(statistics_of(frames), 9600 if expected else 19200)
    assert [(each.kind, each.unit) for each in findings] == expected


def test_the_report_says_who_wrote_which_setting_when(tmp_path):
    panel, laptop = pcaps.Connection(), pcaps.Connection(client=("10.0.0.77", 50000))
    write = framed("01 06 000A 0190")
    packets = [panel.ask(pcaps.adu(1, ask(1, 10, 1))), panel.answer(pcaps.adu(1, answer(1, [276])))]
    for n in (1, 2):
        packets += [laptop.ask(pcaps.adu(n, write)), laptop.answer(pcaps.adu(n, write))]
    timed = ((NOON + n * 10**6, packet) for n, packet in enumerate(packets))
    (tmp_path / "bus").write_bytes(b"".join(pcaps.pcap(timed, pcaps.ETHERNET)))

    report = pitlamp("decode", tmp_path / "bus", "--stats").stdout
    writes = [" ".join(line.split()) for line in report.splitlines() if "hr.10" in line]
    assert writes == ["2026-05-28T20:26:42.000000Z 10.0.0.77:50000 1 hr.10 276 400 ok"]
    assert "2 clients talk to this server: 10.0.0.77, 10.0.0.9" in report


def test_the_report_of_a_serial_line(tmp_path):
    lines = (f"{seconds:.3f} {frame.hex()}" for seconds, frame in polling(lambda cycle, reply: []))
    (tmp_path / "bus").write_text("\n".join(lines))
    report = pitlamp("decode", tmp_path / "bus", "--stats", "--baud", 9600).stdout
    for expected in (
        "16% of 9600 baud",
        "3 requests, 0.300 s",
        "20.0/20.0/20.0",
        "Unit 2 never answered (100 requests). Check power",
    ):
        assert expected in report


def test_a_live_bus_is_diagnosed_as_points(services, wire):
    edge = services.edge(wire.link, diagnose_every=1)
    edge.says("listening")
    wire.send((read(1, 0, [1, 2]) + answer(1, [3, 4]) + ask(2, 0, 1)) * 20 + read(1, 0, [1, 2]))
    edge.says("Unit 1 answered twice")

    def values(asset, point):
        return spooled_values(edge.data_dir, asset, f"bus.{point}")

    eventually(lambda: 1 in values("unit-1", "duplicate_address"))
    assert max(values("unit-2", "timeouts")) >= 10
    assert max(values("bus", "load")) > 0
