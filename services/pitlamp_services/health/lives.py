"""The remaining life of parts as it was last counted, and their replacement."""

from datetime import datetime
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, Field

from pitlamp.model import Name
from pitlamp.times import from_datetime, to_iso
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.historian import horizons
from pitlamp_services.refusals import invalid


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
    approximate_before: datetime | None = Field(
        None, description="Use before this is past retention, and was counted otherwise or not."
    )


class PartReplacement(BaseModel):
    part: Name
    replaced_at: AwareDatetime | None = Field(None, description="By default, now.")
    already_used: Annotated[float, Field(ge=0, le=1e15, description="If it was not new.")] = 0
    note: Annotated[str, Field(max_length=500, pattern=r"^[^\x00]*$")] = ""


def lives_of(db: Connection, asset_id: int) -> list[Life]:
    rows = db.execute("SELECT life FROM part_lives WHERE asset_id = %s ORDER BY part", [asset_id])
    return [Life(**row.life) for row in rows]


def record_replacement(db: Connection, asset_id: int, replacement: PartReplacement) -> None:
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
    if (horizon := horizons.hold(db, asset_id)) and replaced_at < horizon:
        raise invalid(
            f"use before {to_iso(horizon)} is past retention, and cannot be counted again; "
            "give that time, with what was already used by then"
        )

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
