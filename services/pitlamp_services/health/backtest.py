"""What draft rules would have raised on an asset's stored history. Nothing is kept."""

from datetime import datetime

from pydantic import BaseModel, Field

from pitlamp import batch
from pitlamp.documents import Section, Version1
from pitlamp.health.engine import AlarmChange, Engine
from pitlamp.health.rules import Rule, Severity
from pitlamp.health.state import EdgeState
from pitlamp.health.watching import Rulebook
from pitlamp.model import Quality, Sample
from pitlamp.profiles.profile import MOST_RULES
from pitlamp.times import from_datetime, to_datetime, to_iso
from pitlamp_services.database import Connection, one_row
from pitlamp_services.health import stored_samples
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
    asset, rulebook = one_row(db, query, [asset_id]), Rulebook(draft.rules)
    own = {
        p.name: p for p in stored_samples.points_of_edge(db, asset.edge_id) if p.asset == asset.name
    }
    for name in sorted({point for rule in draft.rules for point in rule.points} - own.keys()):
        raise invalid(f"{asset.name} has no point {name!r}")

    start, end = map(from_datetime, period.bounds())
    if (horizon := horizons.hold(db, asset_id)) and start < from_datetime(horizon):
        raise invalid(f"samples before {to_iso(horizon)} are past retention; start there or later")
    end = min(end, from_datetime(asset.current_at)) if asset.current_at else end
    inputs = [point for name, point in own.items() if name in rulebook.inputs]
    at_start = ((point, stored_samples.value_at(db, point.id, start)) for point in inputs)
    first = [
        Sample(p.asset, p.name, start, v, Quality(v is None), about=p.about) for p, v in at_start
    ]

    engine = Engine(EdgeState(1), lambda *_: rulebook, lambda *_: None)
    found: dict[object, AlarmChange] = dict(
        engine.advance(batch.to_series(first), start).alarms.items()
    )
    for all_series, reach in stored_samples.chunks(db, dict.fromkeys(inputs, start), end):
        found.update(engine.advance(all_series, reach).alarms.items())
    return [
        WouldHaveRaised(
            code=code,
            severity=rule.severity,
            raised_at=to_datetime(episode.raised_at),
            cleared_at=to_datetime(episode.cleared_at) if episode.cleared_at else None,
            count=episode.count,
            finding=episode.finding,
        )
        for _, code, episode, rule in sorted(
            found.values(), key=lambda each: each.episode.raised_at
        )
        if rule and rule in draft.rules
    ]
