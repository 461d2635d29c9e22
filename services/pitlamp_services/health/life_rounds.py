"""Counts the lives of an edge's parts on from where they were, between batches."""

import logging

import psycopg
from pydantic import TypeAdapter

from pitlamp.errors import PitlampError
from pitlamp.health.durations import DAY, HOUR, MINUTE
from pitlamp.health.ratings import Part
from pitlamp.health.rules import Wording
from pitlamp.health.traces import Stretch, Trace
from pitlamp.health.use import Tally, count_on
from pitlamp.life import wear
from pitlamp.model import ONLINE
from pitlamp.times import Microseconds, from_datetime, to_datetime
from pitlamp_services.database import Connection
from pitlamp_services.health import centre_alarms, checkpoints, profiles, stored_samples
from pitlamp_services.health.lives import Life
from pitlamp_services.health.stored_samples import StoredPoint

log = logging.getLogger(__name__)

_TALLY = TypeAdapter(Tally)
_SETTLED = MINUTE
_ORDERING_MARGIN_DAYS = 7


def count_soon(db: Connection, edge_id: int) -> None:
    """A round that holds the row will see for itself that it is behind."""
    db.execute(
        "UPDATE life_rounds SET due_at = now()"
        " WHERE edge_id = (SELECT edge_id FROM life_rounds WHERE edge_id = %s"
        " FOR UPDATE SKIP LOCKED)",
        [edge_id],
    )


def count_next_edge(db: Connection) -> bool:
    """False if none is due."""
    db.execute(
        "INSERT INTO life_rounds SELECT edge_id, now() FROM health_states"
        " WHERE edge_id NOT IN (SELECT edge_id FROM life_rounds) ON CONFLICT DO NOTHING"
    )
    with db.transaction():
        due = db.execute(
            "SELECT edge_id FROM life_rounds WHERE due_at <= now() ORDER BY due_at LIMIT 1"
            " FOR UPDATE SKIP LOCKED"
        ).fetchone()
        if due:
            pause = "10 minutes"
            try:
                with db.transaction():
                    pause = pause if _count_edge(db, due.edge_id) else "5 seconds"
            except (ArithmeticError, PitlampError, ValueError, psycopg.DataError) as error:
                log.error("the parts of edge %d cannot be counted: %s", due.edge_id, error)
            query = "UPDATE life_rounds SET due_at = now() + %s::interval WHERE edge_id = %s"
            db.execute(query, [pause, due.edge_id])
    return due is not None


def _count_edge(db: Connection, edge_id: int) -> bool:
    """False if history has changed meanwhile. Counting can take long, so it holds up no batch."""
    before, counted = checkpoints.peek(db, edge_id), {}
    points = stored_samples.points_of_edge(db, edge_id)
    for asset in db.execute("SELECT id, name FROM assets WHERE edge_id = %s", [edge_id]).fetchall():
        profile = profiles.profile_of(db, asset.id)
        own = {point.name: point for point in points if point.asset == asset.name}
        parts = profile.parts if profile else []
        counted[asset.id] = [
            _count(db, asset.id, part, own, before.until - _SETTLED) for part in parts
        ]

    now = checkpoints.lock(db, edge_id).state
    if now.rewinds != before.rewinds:
        return False
    for asset_id, results in counted.items():
        _keep(db, asset_id, results)
        _warn(db, edge_id, asset_id, [life for _, life in results])
    return now.until < before.until + HOUR


def _count(
    db: Connection, asset_id: int, part: Part, own: dict[str, StoredPoint], until: Microseconds
) -> tuple[Tally, Life]:
    inputs = [own[name] for name in (*part.points, ONLINE) if name in own]
    tally = _stored_tally(db, asset_id, part) or _new_tally(db, asset_id, part, inputs)
    for all_series, reach in stored_samples.chunks(db, dict.fromkeys(inputs, tally.until), until):
        if tally.until < 0:
            tally.until = min((series.steps[0] for series in all_series), default=reach) - 1
        traces = {series.point: Trace.of(series) for series in all_series}
        count_on(tally, part, Stretch(tally.values, traces), max(reach, tally.until))
    return tally, _life(part, tally)


def _keep(db: Connection, asset_id: int, results: list[tuple[Tally, Life]]) -> None:
    db.execute("DELETE FROM part_lives WHERE asset_id = %s", [asset_id])
    for tally, life in results:
        row = [
            asset_id,
            life.part,
            _TALLY.dump_json(tally).decode(),
            life.as_of,
            life.model_dump_json(),
        ]
        db.execute("INSERT INTO part_lives VALUES (%s, %s, %s, %s, %s)", row)


def _definition(part: Part) -> str:
    return part.model_dump_json(
        exclude={"order_code", "lead_time", "rated", "limit"}, exclude_none=True
    )


def _stored_tally(db: Connection, asset_id: int, part: Part) -> Tally | None:
    query = (
        "SELECT tally FROM part_lives WHERE asset_id = %s AND part = %s AND tally ->> 'part' = %s"
    )
    row = db.execute(query, [asset_id, part.name, _definition(part)]).fetchone()
    return _TALLY.validate_python(row.tally) if row else None


def _new_tally(db: Connection, asset_id: int, part: Part, inputs: list[StoredPoint]) -> Tally:
    fitted = db.execute(
        "SELECT replaced_at, already_used FROM part_replacements WHERE asset_id = %s AND part = %s"
        " ORDER BY replaced_at DESC LIMIT 1",
        [asset_id, part.name],
    ).fetchone()
    if fitted is None:
        return Tally(1, _definition(part), -1)
    start = from_datetime(fitted.replaced_at)
    values = {point.name: stored_samples.value_at(db, point.id, start) for point in inputs}
    # A counter's reading then is where the new part starts, even if the machine was switched off.
    tally = Tally(1, _definition(part), start)
    count_on(tally, part, Stretch(values | {ONLINE: 1}, {}), start)
    tally.used, tally.values = fitted.already_used, values
    return tally


def _life(part: Part, tally: Tally) -> Life:
    days: tuple[float | None, ...] = (None, None, None)
    if part.limit is not None and part.wear:
        readings = [((time - tally.until) / DAY, value) for time, value in tally.marks]
        if forecast := wear.forecast(readings, part.limit):
            days = tuple(max(0, each + readings[-1][0]) for each in forecast)
    elif part.rated and tally.used >= part.rated:
        days = (0, None, None)
    elif part.rated and (pace := tally.pace()):
        days = ((part.rated - tally.used) / pace, None, None)

    soonest = min((each for each in days if each is not None), default=None)
    return Life(
        part=part.name,
        order_code=part.order_code,
        lead_time_days=part.lead_time / DAY,
        used=tally.last if part.wear else tally.used,
        rated=part.rated,
        limit=part.limit,
        remaining_days=days[0],
        low_days=days[1],
        high_days=days[2],
        is_due=soonest is not None and soonest <= part.lead_time / DAY + _ORDERING_MARGIN_DAYS,
        as_of=to_datetime(tally.until),
    )


def _warn(db: Connection, edge_id: int, asset_id: int, lives: list[Life]) -> None:
    due = {f"{life.part:.100} wearing out": life for life in lives if life.is_due}
    db.execute(
        "UPDATE alarms SET cleared_at = now()"
        " WHERE asset_id = %s AND origin = 'life' AND cleared_at IS NULL AND code <> ALL(%s)",
        [asset_id, list(due)],
    )
    for code, life in due.items():
        wording = Wording(
            code=code,
            severity="amber",
            explanation="This part may reach the end of its life before a new one could arrive.",
            advice="Order it now.",
            part=life.order_code or life.part,
        )
        finding = (
            f"About {life.remaining_days:.0f} days left; delivery takes {life.lead_time_days:g}"
        )
        centre_alarms.raise_alarm(db, edge_id, asset_id, "life", wording, finding)
