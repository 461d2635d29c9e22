"""An asset's traffic light, from its alarms and the state of its data."""

from collections.abc import Container, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from pitlamp.batch import Series
from pitlamp.health.rules import Severity
from pitlamp.health.state import AssetState, Light
from pitlamp.model import ONLINE, Quality
from pitlamp.times import Microseconds

OFFLINE, UNHEARD, BAD_DATA, RETIRED = "offline", "not heard", "bad data", "retired"


class AlarmTurn(NamedTuple):
    time: Microseconds
    code: str
    severity: Severity | None
    """None as it clears."""


class _Reading(NamedTuple):
    time: Microseconds
    point: str
    value: float | None
    quality: Quality


def light_changes(
    asset: AssetState,
    all_series: Sequence[Series],
    turns: Sequence[AlarmTurn],
    watched: Container[str],
) -> Iterator[tuple[Microseconds, Light, str]]:
    """`asset` has the values from before the series."""
    telling = (
        s
        for s in all_series
        if s.point == ONLINE or s.point in asset.bad_points or any(s.qualities)
    )
    readings = [
        _Reading(t, s.point, value, quality) for s in telling for t, value, quality, _ in s.rows()
    ]
    events: list[AlarmTurn | _Reading] = [*turns, *readings]
    online = asset.values.get(ONLINE)

    for time, together in groupby(sorted(events, key=lambda e: e.time), lambda e: e.time):
        for event in together:
            if isinstance(event, AlarmTurn):
                asset.alarms.pop(event.code, None)
                asset.alarms |= {event.code: event.severity} if event.severity else {}
            elif event.point == ONLINE:
                online = None if event.quality else event.value
            elif event.quality == Quality.BAD or (event.quality and event.point in watched):
                asset.bad_points.add(event.point)
            else:
                asset.bad_points.discard(event.point)

        light = _light(asset, online)
        if light != (asset.light or ("grey", UNHEARD)):
            asset.light = light
            yield time, *light


def _light(asset: AssetState, online: float | None) -> tuple[Light, str]:
    """The reason says what is wrong with the data, whatever the colour."""
    if asset.is_retired and online is None:
        return "grey", RETIRED
    reason = _fault_of_the_data(asset, online)
    if asset.alarms:
        return "red" if "red" in asset.alarms.values() else "amber", reason
    return "grey" if reason else "green", reason


def _fault_of_the_data(asset: AssetState, online: float | None) -> str:
    if online is None:
        return UNHEARD
    if not online:
        return OFFLINE
    return BAD_DATA if asset.bad_points else ""
