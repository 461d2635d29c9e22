"""Counts a part's use from samples; and from a tally kept at the horizon, where those are gone."""

import json
from datetime import datetime

from pydantic import TypeAdapter

from pitlamp.health.ratings import Part
from pitlamp.health.traces import Stretch, Trace
from pitlamp.health.use import Tally, count_on
from pitlamp.model import ONLINE
from pitlamp.times import Microseconds, from_datetime
from pitlamp_services.database import Connection
from pitlamp_services.health import profiles, stored_samples
from pitlamp_services.health.stored_samples import StoredPoint
from pitlamp_services.historian import horizons

_TALLY = TypeAdapter(Tally)


class Counter:
    """Of one asset's parts, within a transaction."""

    def __init__(self, db: Connection, asset_id: int, edge_points: list[StoredPoint]) -> None:
        self._db, self._asset_id = db, asset_id
        name = profiles.described(db, asset_id).name
        self._points = {point.name: point for point in edge_points if point.asset == name}
        horizon = horizons.hold(db, asset_id)
        self._last_gone = from_datetime(horizon) - 1 if horizon else None
        profile = profiles.profile_of(db, asset_id)
        self.parts = profile.parts if profile else []

    def count(self, part: Part, until: Microseconds) -> Tally:
        """On from the last round, if that still holds."""
        tally = self._stored("part_lives", part)
        if not tally or tally.part != _definition(part) or self._is_gone(tally.until + 1):
            return self.recount(part, until)
        return self._count_on(tally, part, until)

    def recount(self, part: Part, until: Microseconds) -> Tally:
        return self._count_on(self._first_tally(part), part, until)

    def _count_on(self, tally: Tally, part: Part, until: Microseconds) -> Tally:
        after = dict.fromkeys(self._inputs(part), tally.until)
        for all_series, reach in stored_samples.chunks(self._db, after, until):
            if tally.until < 0:
                tally.until = min((series.steps[0] for series in all_series), default=reach) - 1
            traces = {series.point: Trace.of(series) for series in all_series}
            count_on(tally, part, Stretch(tally.values, traces), max(reach, tally.until))
        return tally

    def _first_tally(self, part: Part) -> Tally:
        fitted = self._db.execute(
            "SELECT replaced_at, already_used FROM part_replacements"
            " WHERE asset_id = %s AND part = %s ORDER BY replaced_at DESC LIMIT 1",
            [self._asset_id, part.name],
        ).fetchone()
        if fitted and not self._is_gone(from_datetime(fitted.replaced_at)):
            tally = self._begun_at(from_datetime(fitted.replaced_at), part)
            tally.used = fitted.already_used
            return tally
        if self._last_gone is None:
            return Tally(1, _definition(part), -1)
        return self._at_horizon(part, self._last_gone, fitted.already_used if fitted else None)

    def _at_horizon(self, part: Part, time: Microseconds, already_used: float | None) -> Tally:
        kept = self._stored("horizon_tallies", part)
        if kept and (kept.part, kept.until) == (_definition(part), time):
            kept.values = self._values_at(time, part)  # a late sample may hold by now
            return kept

        # The part is new to the profile, or is counted differently now.
        tally = self._begun_at(time, part)
        if part.counter and already_used is None and not kept:
            return tally  # the device has kept the count
        if kept and _counts_alike(kept, part):
            tally.used = kept.used
        elif already_used is not None:
            tally.used = already_used
        tally.approximate_before = time + 1
        return tally

    def _begun_at(self, time: Microseconds, part: Part) -> Tally:
        # A counter's reading then is where the part starts, even if the machine was switched off.
        tally, values = Tally(1, _definition(part), time), self._values_at(time, part)
        count_on(tally, part, Stretch(values | {ONLINE: 1}, {}), time)
        tally.values = values
        return tally

    def _is_gone(self, time: Microseconds) -> bool:
        return self._last_gone is not None and time <= self._last_gone

    def _inputs(self, part: Part) -> list[StoredPoint]:
        return [self._points[name] for name in (*part.points, ONLINE) if name in self._points]

    def _values_at(self, time: Microseconds, part: Part) -> dict[str, float | None]:
        return {p.name: stored_samples.value_at(self._db, p.id, time) for p in self._inputs(part)}

    def _stored(self, table: str, part: Part) -> Tally | None:
        query = f"SELECT tally FROM {table} WHERE asset_id = %s AND part = %s"
        row = self._db.execute(query, [self._asset_id, part.name]).fetchone()
        return _TALLY.validate_python(row.tally) if row and row.tally else None


def carry_to(db: Connection, edge_id: int, asset_id: int, horizon: datetime) -> None:
    """Before the samples up to this new horizon are deleted."""
    counter = Counter(db, asset_id, stored_samples.points_of_edge(db, edge_id))
    for part in counter.parts:
        tally = counter.recount(part, from_datetime(horizon) - 1)
        db.execute(
            "INSERT INTO horizon_tallies VALUES (%s, %s, %s)"
            " ON CONFLICT (asset_id, part) DO UPDATE SET tally = excluded.tally",
            [asset_id, part.name, as_json(tally)],
        )


def as_json(tally: Tally) -> str:
    return _TALLY.dump_json(tally).decode()


def _definition(part: Part) -> str:
    return part.model_dump_json(
        exclude={"order_code", "lead_time", "rated", "limit"}, exclude_none=True
    )


def _counts_alike(tally: Tally, part: Part) -> bool:
    """In the same unit: hours, times, or a device's own total."""
    was = json.loads(tally.part)
    return any(kind in was and getattr(part, kind) for kind in ("hours", "count", "counter"))
