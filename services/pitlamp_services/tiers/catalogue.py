"""The tiers on sale. They are rows, which the manufacturer edits."""

from enum import StrEnum
from typing import Annotated

import psycopg
from psycopg.rows import class_row
from pydantic import BaseModel, ConfigDict, Field

from pitlamp.model import Name
from pitlamp_services.access.policy import Feature
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.refusals import RefusalError

_FEATURE_NAMES = {
    Feature.OVERVIEW: "the system overview needs",
    Feature.PARAMETERS: "detailed operating parameters need",
    Feature.TRENDS: "trends and exports need",
}


class CheckPlan(StrEnum):
    NONE = "none"
    FIRST_YEAR = "first_year"
    YEARLY = "yearly"
    BY_RELIABILITY = "by_reliability"


class Terms(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Name
    rank: Annotated[int, Field(ge=0, le=10**6, description="A higher tier has a higher rank.")]
    features: Annotated[list[Feature], Field(max_length=len(Feature))]
    health_checks: CheckPlan


class Tier(Terms):
    id: int


def all_tiers(db: Connection) -> list[Tier]:
    query = "SELECT * FROM tiers ORDER BY rank, id"
    return db.cursor(row_factory=class_row(Tier)).execute(query).fetchall()


def save(db: Connection, terms: Terms, tier_id: int | None = None) -> Tier:
    """A change holds at once, for every site on that tier."""
    values = terms.model_dump(mode="json") | {"id": tier_id}
    columns = "(name, rank, features, health_checks)"
    row = "(%(name)s, %(rank)s, %(features)s::text[], %(health_checks)s)"
    statement = f"INSERT INTO tiers {columns} VALUES {row}"
    if tier_id:
        statement = f"UPDATE tiers SET {columns} = {row} WHERE id = %(id)s"

    before = next((tier for tier in all_tiers(db) if tier.id == tier_id), None)
    try:
        tier = Tier(**one_row(db, f"{statement} RETURNING *", values)._asdict())
    except psycopg.errors.UniqueViolation:
        raise RefusalError(409, "name_taken", f"there is already a tier {terms.name!r}") from None
    audit.record(db, "tier.saved", None, before=before, after=tier)
    return tier


def what_it_takes(db: Connection, feature: Feature) -> str:
    lowest = next((tier for tier in all_tiers(db) if feature in tier.features), None)
    needed = f"the {lowest.name} tier" if lowest else "a tier that is not on sale"
    return (
        f"{_FEATURE_NAMES[feature]} {needed}; ask the manufacturer about this site's subscription"
    )
