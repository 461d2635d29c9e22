"""The remaining life of parts. Workers count on from where they were, between batches."""

import logging
from datetime import datetime
from typing import Annotated

import psycopg
from psycopg.types.json import Jsonb
from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter

from pitlamp.errors import PitlampError
from pitlamp.health.durations import DAY, MINUTE
from pitlamp.health.ratings import Part
from pitlamp.health.rules import Wording
from pitlamp.health.traces import Stretch, Trace
from pitlamp.health.use import Tally, count_on
from pitlamp.life import wear
from pitlamp.model import ONLINE, Name
from pitlamp.times import Microseconds, from_datetime, to_datetime
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.health import centre_alarms, checkpoints, profiles, stored_samples
from pitlamp_services.health.stored_samples import StoredPoint
from pitlamp_services.refusals import invalid

log = logging.getLogger(__name__)

_TALLY = TypeAdapter(Tally)
_SETTLED = MINUTE
_ORDERING_MARGIN_DAYS = 7


class Life(BaseModel):
    part: str
    order_code: str | None
    lead_time_days: float
    used: float | None = Field(description="In the unit of `rated`; for wear, the last reading.")
    rated: float | None
    limit: float | None
    remaining_days: float | None = Field(description="None while there is no trend or no use.")
    low_days: float | None = Field(description="With `high_days`, an 80% interval; for wear only.")
    high_days: float | None
    is_due: bool = Field(description="It should be ordered now.")
    as_of: datetime


class Replacement(BaseModel):
    part: Name
    replaced_at: AwareDatetime | None = Field(None, description="By default, now.")
    already_used: Annotated[float, Field(ge=0, le=1e15, description="If it was not new.")] = 0
    note: Annotated[str, Field(max_length=500, pattern=r"^[^\x00]*$")] = ""


def lives_of(db: Connection, asset_id: int) -> list[Life]:
    rows = db.execute("SELECT life FROM part_lives WHERE asset_id = %s ORDER BY part", [asset_id])
    return [Life(**row.life) for row in rows]


def record_replacement(db: Connection, asset_id: int, replacement: Replacement) -> None:
    parts = [life.part for life in lives_of(db, asset_id)]
    if replacement.part not in parts:
        raise invalid(f"its parts are {', '.join(parts) or 'not known yet'}")
    asset = one_row(
        db,
        "SELECT assets.name, edge_id, site_id, now() FROM assets"
        " JOIN edges ON edges.id = edge_id WHERE assets.id = %s",
        [asset_id],
    )
    replaced_at = replacement.replaced_at or asset.now
    if not 0 < from_datetime(replaced_at) <= from_datetime(asset.now):
        raise invalid("a replacement is recorded once it has been made")

    # First, as it waits for any round that is under way.
    db.execute("UPDATE life_rounds SET due_at = now() WHERE edge_id = %s", [asset.edge_id])
    key = [asset_id, replacement.part]
    db.execute(
        "INSERT INTO part_replacements"
        " VALUES (%s, %s, %s, %s, %s, current_setting('pitlamp.actor'))"
        " ON CONFLICT (asset_id, part, replaced_at) DO UPDATE"
        " SET already_used = excluded.already_used",
        [*key, replaced_at, replacement.already_used, replacement.note],
    )
    db.execute("UPDATE part_lives SET tally = NULL WHERE asset_id = %s AND part = %s", key)
    audit.record_at_site(db, "part.replaced", asset.site_id, asset=asset.name, **dict(replacement))


def count_soon(db: Connection, edge_id: int) -> None:
    """A round that holds the row is waiting for the caller, and will see what it has stored."""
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
            try:
                with db.transaction():
                    _count_edge(db, due.edge_id)
            except (ArithmeticError, PitlampError, ValueError, psycopg.DataError) as error:
                log.error("the parts of edge %d cannot be counted: %s", due.edge_id, error)
            db.execute(
                "UPDATE life_rounds SET due_at = now() + interval '10 minutes' WHERE edge_id = %s",
                due,
            )
    return due is not None


def _count_edge(db: Connection, edge_id: int) -> None:
    until = checkpoints.lock(db, edge_id).state.until - _SETTLED
    points = stored_samples.points_of_edge(db, edge_id)
    for asset in db.execute("SELECT id, name FROM assets WHERE edge_id = %s", [edge_id]).fetchall():
        profile = profiles.profile_of(db, asset.id)
        own = {point.name: point for point in points if point.asset == asset.name}
        lives = [
            _count(db, asset.id, part, own, until) for part in (profile.parts if profile else [])
        ]
        names = [life.part for life in lives]
        db.execute(
            "DELETE FROM part_lives WHERE asset_id = %s AND part <> ALL(%s)", [asset.id, names]
        )
        _warn(db, edge_id, asset.id, lives)


def _count(
    db: Connection, asset_id: int, part: Part, own: dict[str, StoredPoint], until: Microseconds
) -> Life:
    inputs = [own[name] for name in (*part.points, ONLINE) if name in own]
    tally = _stored_tally(db, asset_id, part) or _new_tally(db, asset_id, part, inputs)
    for all_series, reach in stored_samples.chunks(db, dict.fromkeys(inputs, tally.until), until):
        if tally.until < 0:
            tally.until = min((series.steps[0] for series in all_series), default=reach) - 1
        traces = {series.point: Trace.of(series) for series in all_series}
        count_on(tally, part, Stretch(tally.values, traces), max(reach, tally.until))

    life = _life(part, tally)
    db.execute(
        "INSERT INTO part_lives VALUES (%s, %s, %s, %s, %s) ON CONFLICT (asset_id, part) DO UPDATE"
        " SET (tally, counted_until, life) = (excluded.tally, excluded.counted_until,"
        " excluded.life)",
        [
            asset_id,
            part.name,
            _TALLY.dump_json(tally).decode(),
            life.as_of,
            Jsonb(life.model_dump(mode="json")),
        ],
    )
    return life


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
