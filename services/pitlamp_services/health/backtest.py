"""What draft rules would have raised on an asset's stored history. Nothing is kept."""

from collections.abc import Iterable
from datetime import datetime
from itertools import chain

from pydantic import BaseModel, Field

from pitlamp import batch
from pitlamp.documents import Section, Version1
from pitlamp.health.engine import AlarmChange, Engine
from pitlamp.health.rules import Rule, Severity
from pitlamp.health.state import EdgeState
from pitlamp.health.watching import Rulebook
from pitlamp.model import Quality, Sample
from pitlamp.profiles.profile import MOST_RULES
from pitlamp.times import Microseconds, from_datetime, to_datetime, to_iso
from pitlamp_services.database import Connection, one_row
from pitlamp_services.health import stored_samples
from pitlamp_services.health.stored_samples import StoredPoint
from pitlamp_services.health.timelines import Period
from pitlamp_services.historian import horizons
from pitlamp_services.refusals import invalid


class Draft(Section):
    version: Version1
    rules: list[Rule] = Field(max_length=MOST_RULES)


class WouldHaveRaised(BaseModel):
    code: str
    severity: Severity
    raised_at: datetime
    cleared_at: datetime | None
    count: int
    finding: str


def backtest(db: Connection, asset_id: int, draft: Draft, period: Period) -> list[WouldHaveRaised]:
    """Windows and baselines start empty at the period's start."""
    query = (
        "SELECT assets.name, edge_id, current_at FROM assets"
        " JOIN edges ON edges.id = edge_id WHERE assets.id = %s"
    )
    asset = one_row(db, query, [asset_id])
    own = {
        p.name: p for p in stored_samples.points_of_edge(db, asset.edge_id) if p.asset == asset.name
    }
    if unknown := {point for rule in draft.rules for point in rule.points} - own.keys():
        raise invalid(f"{asset.name} has no point {min(unknown)!r}")

    start, end = map(from_datetime, period.bounds())
    if (horizon := horizons.hold(db, asset_id)) and start < from_datetime(horizon):
        raise invalid(f"samples before {to_iso(horizon)} are past retention; start there or later")
    end = min(end, from_datetime(asset.current_at)) if asset.current_at else end
    return [
        WouldHaveRaised(
            code=code,
            severity=rule.severity,
            raised_at=to_datetime(episode.raised_at),
            cleared_at=to_datetime(episode.cleared_at) if episode.cleared_at else None,
            count=episode.count,
            finding=episode.finding,
        )
        for _, code, episode, rule in _judged(db, Rulebook(draft.rules), own.values(), start, end)
        if rule and rule in draft.rules
    ]


def _judged(
    db: Connection,
    rulebook: Rulebook,
    points: Iterable[StoredPoint],
    start: Microseconds,
    end: Microseconds,
) -> list[AlarmChange]:
    """Each alarm as it stood at the end, oldest first."""
    inputs = [point for point in points if point.name in rulebook.inputs]
    held = batch.to_series([_held_at(db, point, start) for point in inputs])
    later = stored_samples.chunks(db, dict.fromkeys(inputs, start), end)
    engine = Engine(EdgeState(1), lambda *_: rulebook, lambda *_: None)
    found: dict[object, AlarmChange] = {}
    for all_series, reach in chain([(held, start)], later):
        found.update(engine.advance(all_series, reach).alarms.items())
    return sorted(found.values(), key=lambda change: change.episode.raised_at)


def _held_at(db: Connection, point: StoredPoint, time: Microseconds) -> Sample:
    value = stored_samples.value_at(db, point.id, time)
    quality = Quality.STALE if value is None else Quality.GOOD
    return Sample(point.asset, point.name, time, value, quality, about=point.about)
