"""Counts the lives of an edge's parts on from where they were, between batches."""

import logging

import psycopg

from pitlamp.errors import PitlampError
from pitlamp.health.durations import DAY, HOUR, MINUTE
from pitlamp.health.ratings import Part
from pitlamp.health.rules import Wording
from pitlamp.health.use import Tally
from pitlamp.life import wear
from pitlamp.times import to_datetime
from pitlamp_services.database import Connection
from pitlamp_services.health import centre_alarms, checkpoints, stored_samples, tallies
from pitlamp_services.health.lives import Life

log = logging.getLogger(__name__)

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
    for asset in db.execute("SELECT id FROM assets WHERE edge_id = %s", [edge_id]).fetchall():
        counter = tallies.Counter(db, asset.id, points)
        parts = [(part, counter.count(part, before.until - _SETTLED)) for part in counter.parts]
        counted[asset.id] = [(tally, _life(part, tally)) for part, tally in parts]

    now = checkpoints.lock(db, edge_id).state
    if now.rewinds != before.rewinds:
        return False
    for asset_id, results in counted.items():
        _keep(db, asset_id, results)
        _warn(db, edge_id, asset_id, [life for _, life in results])
    return now.until < before.until + HOUR


def _keep(db: Connection, asset_id: int, results: list[tuple[Tally, Life]]) -> None:
    db.execute("DELETE FROM part_lives WHERE asset_id = %s", [asset_id])
    for tally, life in results:
        row = [
            asset_id,
            life.part,
            tallies.as_json(tally),
            life.as_of,
            life.model_dump_json(),
        ]
        db.execute("INSERT INTO part_lives VALUES (%s, %s, %s, %s, %s)", row)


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
        approximate_before=to_datetime(since) if (since := tally.approximate_before) else None,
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
