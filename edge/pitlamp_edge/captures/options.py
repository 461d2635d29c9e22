"""Options of every command that reads a capture."""

from datetime import UTC, tzinfo
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.times import from_datetime, parse_moment
from pitlamp_edge.captures.capture import DateOrder, Hints

Start = Annotated[str | None, typer.Option(help="When the capture began, if it does not say.")]
Zone = Annotated[
    str | None,
    typer.Option("--zone", help="For times that name none, such as Europe/London. [default: UTC]"),
]
Order = Annotated[DateOrder | None, typer.Option("--date-order", help="How to read 01/02/2026.")]
Baud = Annotated[int | None, typer.Option(min=1, help="The line's speed, if it is known.")]


def hints_from(
    start: str | None, zone: str | None, order: DateOrder | None, baud: int | None
) -> Hints:
    time_zone = zone_named(zone)
    began = from_datetime(parse_moment(start, time_zone)) if start else None
    return Hints(time_zone, order, began, baud)


def zone_named(name: str | None) -> tzinfo:
    if name is None:
        return UTC
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise PitlampError(f"{name!r} is no time zone; they are named like Europe/London") from None
