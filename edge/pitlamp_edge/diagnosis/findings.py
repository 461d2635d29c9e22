"""What the statistics mean, in plain words, and what to check."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from pitlamp.times import SECOND
from pitlamp_edge.diagnosis.statistics import BusStatistics, UnitStatistics
from pitlamp_edge.protocols.modbus.names import exception_name

_FEWEST = 3
"""Anything can happen once or twice."""
_NOTABLE_SHARE = 0.01
_HEAVY_LOAD = 0.8
_SLOW_REPLY = SECOND // 2

_EXCEPTION_ADVICE = {
    1: "The function is missing or locked: check the model and its write protection.",
    2: "The registers do not exist: check the map, and whether it counts from 0 or 1.",
    3: "The value or the number of registers is wrong: check ranges, and the largest block.",
    4: "That is a fault in the device: check its display or log.",
    6: "The device cannot keep up: poll it less often.",
    10: "Check the gateway's routing table.",
    11: "Check the power and wiring of the unit behind the gateway.",
}
_UNPLUG = "Unplug the unit: if its address still answers, two devices have it."


class Kind(StrEnum):
    """The gravest first."""

    SECOND_MASTER = "second_master"
    DUPLICATE_ADDRESS = "duplicate_address"
    DAMAGE = "damage"
    SILENT = "silent"
    TIMEOUTS = "timeouts"
    EXCEPTIONS = "exceptions"
    SLOW = "slow"
    LOAD = "load"
    STRAY_BYTES = "stray_bytes"
    FOREIGN_TRAFFIC = "foreign_traffic"


class Finding(NamedTuple):
    kind: Kind
    symptom: str
    advice: str
    unit: int | None = None
    figure: str = ""


def findings_of(bus: BusStatistics, baud: int | None) -> list[Finding]:
    findings = [*_about_masters(bus), *_about_the_line(bus, baud)]
    for number, unit in sorted(bus.units.items()):
        of_unit = [*_about_damage(unit, bus), *_about_answers(unit)]
        findings += [finding._replace(unit=number) for finding in of_unit]
    return sorted(findings, key=lambda finding: list(Kind).index(finding.kind))


def in_words(findings: Sequence[Finding]) -> Iterator[str]:
    """Units with the same trouble share a sentence."""
    for symptom, advice in dict.fromkeys((each.symptom, each.advice) for each in findings):
        alike = [each for each in findings if each.symptom == symptom]
        if alike[0].unit is None:
            yield f"{symptom}. {advice}"
        elif len(alike) == 1:
            yield f"Unit {alike[0].unit} {symptom} ({alike[0].figure}). {advice}"
        else:
            yield f"Units {', '.join(str(each.unit) for each in alike)} {symptom}. {advice}"


def _is_notable(count: int, among: int) -> bool:
    return count >= max(_FEWEST, _NOTABLE_SHARE * among)


def _about_masters(bus: BusStatistics) -> Iterator[Finding]:
    interruptions = max(bus.hasty_requests, sum(unit.overtaken for unit in bus.units.values()))
    if len(bus.masters) > 1:
        yield Finding(
            Kind.SECOND_MASTER,
            f"{len(bus.masters)} clients talk to this server: {', '.join(sorted(bus.masters)[:9])}",
            "TCP allows that; check that you know each, above all those that write.",
        )
    elif not bus.masters and _is_notable(interruptions, bus.requests // 10):
        yield Finding(
            Kind.SECOND_MASTER,
            f"{interruptions:,} requests went out while a reply to another was still due",
            "That is the sign of a second master: look for a laptop, panel or logger that polls "
            "this line. If there is none, the master's timeout is too short.",
        )


def _about_the_line(bus: BusStatistics, baud: int | None) -> Iterator[Finding]:
    damaged = bus.damaged_requests + sum(unit.crc_errors for unit in bus.units.values())
    foreign_bytes = bus.noise_bytes - bus.glitch_bytes

    if _is_notable(bus.damaged_requests, bus.requests):
        yield Finding(
            Kind.DAMAGE,
            f"{bus.damaged_requests:,} replies came without a request that could be read",
            "The units understood the master and this listener did not: check the listener's own "
            "wiring and ground, then the terminators at both ends.",
        )
    if baud and not bus.masters and (load := bus.load(baud) or 0) > _HEAVY_LOAD:
        advice = "Poll less, merge neighbouring reads, or raise the baud rate."
        yield Finding(Kind.LOAD, f"The line is busy {load:.0%} of the time", advice)
    if bus.glitch_bytes >= max(_FEWEST, bus.requests / 20):
        yield Finding(
            Kind.STRAY_BYTES,
            f"{bus.glitch_bytes:,} stray bytes such as 00 and FF lie between frames",
            "The line floats when nobody drives it: check its bias resistors.",
        )
    if foreign_bytes > max(256 * damaged, 100, _NOTABLE_SHARE * bus.bytes_heard):
        yield Finding(
            Kind.FOREIGN_TRAFFIC,
            f"{foreign_bytes:,} bytes are not Modbus, and are no damaged replies either",
            "Look for a device with another protocol or baud rate on this line.",
        )


def _about_damage(unit: UnitStatistics, bus: BusStatistics) -> Iterator[Finding]:
    others = [other for other in bus.units.values() if other is not unit and other.ok]
    share = unit.crc_errors / max(unit.requests, 1)
    others_share = sum(o.crc_errors for o in others) / max(sum(o.requests for o in others), 1)

    if _is_notable(unit.second_replies, unit.requests):
        figure = f"{unit.second_replies:,} times"
        yield Finding(Kind.DUPLICATE_ADDRESS, "answered twice", _UNPLUG, figure=figure)
    elif unit.crc_errors >= _FEWEST and others and share > max(0.25, 10 * others_share):
        yield Finding(
            Kind.DUPLICATE_ADDRESS,
            "sent damaged replies while the others' were sound",
            f"Two devices may be answering at once. {_UNPLUG} If not, check its own wiring.",
            figure=f"{share:.0%}",
        )
    elif _is_notable(unit.crc_errors, unit.requests):
        yield Finding(
            Kind.DAMAGE,
            "sent replies that came damaged",
            "Check terminators, shield and ground, and the distance from drives and power cables.",
            figure=f"{share:.1%}",
        )


def _about_answers(unit: UnitStatistics) -> Iterator[Finding]:
    if unit.timeouts >= _FEWEST and unit.timeouts == unit.requests and not unit.overtaken:
        yield Finding(
            Kind.SILENT,
            "never answered",
            "Check power, wiring, address and baud rate. If there is no such unit, each poll of "
            "it wastes a timeout.",
            figure=f"{unit.requests:,} requests",
        )
    elif _is_notable(unit.timeouts, unit.requests):
        yield Finding(
            Kind.TIMEOUTS,
            "left requests unanswered",
            "Check supply and terminals, and the master's pause between requests.",
            figure=f"{unit.timeouts / unit.requests:.1%}",
        )

    for code, count in unit.exceptions.most_common(3):
        if _is_notable(count, unit.requests):
            yield Finding(
                Kind.EXCEPTIONS,
                f"refused requests with exception {code}, {exception_name(code)}",
                _EXCEPTION_ADVICE.get(code, "The device's manual says what that means."),
                figure=f"{count:,} times",
            )

    if unit.reply_times.count >= _FEWEST and unit.reply_times.mean > _SLOW_REPLY:
        yield Finding(
            Kind.SLOW,
            "answered slowly, which holds up every other",
            "Check the reply delay setting, and any radio or gateway on the way.",
            figure=f"{unit.reply_times.mean / 1000:,.0f} ms",
        )
