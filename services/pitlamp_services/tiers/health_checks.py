"""Health checks that have been done, with their findings."""

from typing import Annotated

from psycopg.rows import class_row
from pydantic import BaseModel, ConfigDict, StringConstraints

from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.refusals import invalid
from pitlamp_services.tiers.subscriptions import Day, today

Findings = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=20_000, pattern=r"^[^\x00]*$"
    ),
]


class NewHealthCheck(BaseModel):
    model_config = ConfigDict(extra="forbid")

    done_on: Day
    findings: Findings


class HealthCheck(NewHealthCheck):
    id: int
    site_id: int
    done_by: str


def of_site(db: Connection, site_id: int) -> list[HealthCheck]:
    query = "SELECT * FROM health_checks WHERE site_id = %s ORDER BY done_on DESC, id DESC"
    return db.cursor(row_factory=class_row(HealthCheck)).execute(query, [site_id]).fetchall()


def record(db: Connection, site_id: int, done_by: str, check: NewHealthCheck) -> HealthCheck:
    if (check.done_on - today()).days > 1:  # east of Greenwich it may be tomorrow already
        raise invalid("a health check is recorded once it is done, not before")
    added = one_row(
        db,
        "INSERT INTO health_checks (site_id, done_on, done_by, findings)"
        " VALUES (%s, %s, %s, %s) RETURNING *",
        [site_id, check.done_on, done_by, check.findings],
    )
    audit.record_at_site(db, "health_check.recorded", site_id, done_on=check.done_on)
    return HealthCheck(**added._asdict())
