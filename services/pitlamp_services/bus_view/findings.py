"""What the `bus.*` points mean, and what to check."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pydantic import BaseModel

from pitlamp_services.historian.readings import Asset, AssetState


class Finding(BaseModel):
    asset: str
    text: str
    check: str


class _Sign(NamedTuple):
    figure: str
    least: float
    text: str
    check: str


_SIGNS = (
    _Sign(
        "second_master",
        1,
        "Two masters seem to be polling this line.",
        "Look for a laptop, a panel or a second PLC that was left connected.",
    ),
    _Sign(
        "duplicate_address",
        1,
        "Two devices seem to answer at this address.",
        "Unplug this one. If the address still answers, give one of the two another.",
    ),
    _Sign(
        "crc_errors",
        3,
        "{:,.0f} replies came damaged.",
        "Check terminators, shield and ground, and the distance from drives and power cables.",
    ),
    _Sign(
        "timeouts",
        3,
        "{:,.0f} requests went unanswered.",
        "Check its supply and terminals, and the master's pause between requests.",
    ),
    _Sign(
        "exceptions",
        3,
        "It refused {:,.0f} requests.",
        "The live monitor shows which. Compare them with the device's register map.",
    ),
    _Sign(
        "reply_time",
        500,
        "It takes {:,.0f} ms to answer, which holds up every other unit.",
        "Check its reply delay setting, and any radio or gateway on the way.",
    ),
    _Sign(
        "load",
        80,
        "The line is busy {:.0f}% of the time.",
        "Poll less, merge neighbouring reads, or raise the baud rate.",
    ),
    _Sign(
        "noise",
        100,
        "{:,.0f} bytes were no part of any good frame.",
        "Check the baud rate and parity, then the bias resistors and terminators.",
    ),
)
_PORT_LOST = "The edge cannot open this port.", "Check the adapter and its cable to the PC."
_SILENT = "It does not answer.", "Check its power, wiring, address and baud rate."
_UNHEARD = "Nothing is heard of it.", "Check that the master runs, and still polls this unit."


def findings_of(asset: Asset, figures: Mapping[str, float], *, is_port: bool) -> Iterator[Finding]:
    if asset.state is AssetState.ONLINE:
        for figure, least, text, check in _SIGNS:
            if figures.get(figure, 0) >= least:
                yield Finding(asset=asset.name, text=text.format(figures[figure]), check=check)
    elif asset.state is AssetState.OFFLINE:
        text, check = _PORT_LOST if is_port else _SILENT
        yield Finding(asset=asset.name, text=text, check=check)
    elif not is_port:
        text, check = _UNHEARD
        yield Finding(asset=asset.name, text=text, check=check)
