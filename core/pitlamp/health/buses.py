"""Tells a dead bus from a dead device, so that it is one alarm and not one for each unit."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby

from pitlamp.health.expressions import ANSWER_EXPECTED, BUS_DOWN
from pitlamp.health.state import AssetState
from pitlamp.health.traces import Trace
from pitlamp.model import ONLINE
from pitlamp.times import Microseconds


def bus_of(name: str, asset: AssetState) -> str:
    """The asset that stands for a port has no source, and gives its name to its units' source."""
    return asset.source or name


def derived_traces(
    bus: str, members: Mapping[str, AssetState], online: Mapping[str, Trace]
) -> dict[str, dict[str, Trace]]:
    """By asset and point. `online` has the new samples of those members that have any."""
    states = {name: asset.values.get(ONLINE) for name, asset in members.items()}
    last = {name: asset.values.get(_point_for(name, bus)) for name, asset in members.items()}
    rows: dict[str, list[tuple[Microseconds, float | None]]] = defaultdict(list)

    events = [
        (t, name, v)
        for name, trace in online.items()
        for t, v in zip(trace.times, trace.values, strict=True)
    ]
    for time, together in groupby(
        sorted(events, key=lambda event: event[0]), lambda event: event[0]
    ):
        for _, name, value in together:
            states[name] = value
            members[name].has_answered |= value == 1

        units = [
            states[name] for name, asset in members.items() if name != bus and asset.has_answered
        ]
        is_down = _is_down(states.get(bus, 1), units)
        for name, asset in members.items():
            value = is_down if name == bus else _is_expected(asset, states[name], is_down)
            if value != last[name]:
                last[name] = value
                rows[name].append((max(time, asset.acted_at + 1), value))
    return {name: {_point_for(name, bus): Trace.of_rows(each)} for name, each in rows.items()}


def _point_for(name: str, bus: str) -> str:
    return BUS_DOWN if name == bus else ANSWER_EXPECTED


def _is_down(port: float | None, units: list[float | None]) -> float | None:
    if port != 1:
        return None if port is None else 1.0
    # One unit that is asked and does not answer shows that the master, at least, is heard.
    return float(bool(units) and 1 not in units and units.count(0) != 1)


def _is_expected(unit: AssetState, online: float | None, is_down: float | None) -> float | None:
    """An address that a master merely scans is no device."""
    if online is None:
        return None
    return float(not is_down and (unit.has_answered or bool(unit.equipment)))
