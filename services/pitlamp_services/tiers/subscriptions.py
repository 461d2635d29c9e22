"""A site's subscriptions, and where it stands today."""

from datetime import UTC, date, datetime
from operator import attrgetter
from typing import Annotated, Self

from psycopg.rows import class_row
from pydantic import BaseModel, ConfigDict, Field, model_validator

from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, RowId, one_row
from pitlamp_services.refusals import found
from pitlamp_services.tiers import catalogue, schedule
from pitlamp_services.tiers.catalogue import CheckPlan
from pitlamp_services.tiers.outages import outages_at

Day = Annotated[date, Field(ge=date(1970, 1, 1), le=date(2999, 12, 31))]


class NewSubscription(BaseModel):
    model_config = ConfigDict(extra="forbid")

    tier_id: RowId
    starts_on: Day
    ends_on: Annotated[Day, Field(description="Its last day, in UTC.")]

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.ends_on < self.starts_on:
            raise ValueError("it ends before it starts")
        return self


class Subscription(NewSubscription):
    id: int
    site_id: int
    tier: str


class Standing(BaseModel):
    tier: str | None
    covered_until: date | None = Field(description="Renewals included. If expired, when it was.")
    warning: str | None = Field(description="From 30 days before the end, and after it.")
    next_health_check: date | None
    is_health_check_overdue: bool


class SiteStanding(Standing):
    site_id: int
    site: str


_SUBSCRIPTIONS = """
    SELECT subscriptions.*, tiers.name AS tier FROM subscriptions JOIN tiers ON tiers.id = tier_id
"""


def today() -> date:
    return datetime.now(UTC).date()


def of_site(db: Connection, site_id: int) -> list[Subscription]:
    query = f"{_SUBSCRIPTIONS} WHERE site_id = %s ORDER BY starts_on, subscriptions.id"
    return db.cursor(row_factory=class_row(Subscription)).execute(query, [site_id]).fetchall()


def add(db: Connection, site_id: int, new: NewSubscription) -> Subscription:
    found(db.execute("SELECT 1 FROM tiers WHERE id = %s", [new.tier_id]).fetchone(), "tier")
    added = one_row(
        db,
        "INSERT INTO subscriptions (site_id, tier_id, starts_on, ends_on)"
        " VALUES (%s, %s, %s, %s) RETURNING id",
        [site_id, new.tier_id, new.starts_on, new.ends_on],
    )
    return _recorded(db, "subscription.added", added.id)


def remove(db: Connection, subscription_id: int) -> None:
    _recorded(db, "subscription.removed", subscription_id)
    db.execute("DELETE FROM subscriptions WHERE id = %s", [subscription_id])


def _recorded(db: Connection, action: str, subscription_id: int) -> Subscription:
    cursor = db.cursor(row_factory=class_row(Subscription))
    cursor.execute(f"{_SUBSCRIPTIONS} WHERE subscriptions.id = %s", [subscription_id])
    it = found(cursor.fetchone(), "subscription")
    audit.record_at_site(
        db, action, it.site_id, tier=it.tier, starts_on=it.starts_on, ends_on=it.ends_on
    )
    return it


def standing(db: Connection, site_id: int) -> Standing:
    now, contracts = today(), _contracts(db, site_id)
    current = schedule.in_force(contracts, now)
    last_day, warning = _cover(contracts, now)

    checks = db.execute("SELECT done_on FROM health_checks WHERE site_id = %s", [site_id])
    is_adaptive = current and current.tier.health_checks is CheckPlan.BY_RELIABILITY
    outages = outages_at(db, site_id) if is_adaptive else schedule.Outages()
    due = schedule.check_due(contracts, [check.done_on for check in checks], outages, now)
    return Standing(
        tier=current.tier.name if current else None,
        covered_until=last_day,
        warning=warning,
        next_health_check=due,
        is_health_check_overdue=due is not None and due < now,
    )


def checks_due(db: Connection) -> list[SiteStanding]:
    """Soonest first."""
    sites = db.execute("SELECT id, name FROM sites WHERE id IN (SELECT site_id FROM subscriptions)")
    standings = (
        SiteStanding(site_id=s.id, site=s.name, **dict(standing(db, s.id)))
        for s in sites.fetchall()
    )
    return sorted(
        (each for each in standings if each.next_health_check), key=attrgetter("next_health_check")
    )


def warning_for(db: Connection, site_id: int) -> str | None:
    return _cover(_contracts(db, site_id), today())[1]


def _contracts(db: Connection, site_id: int) -> list[schedule.Contract]:
    tiers = {tier.id: tier for tier in catalogue.all_tiers(db)}
    return [
        schedule.Contract(tiers[s.tier_id], s.starts_on, s.ends_on) for s in of_site(db, site_id)
    ]


def _cover(contracts: list[schedule.Contract], now: date) -> tuple[date | None, str | None]:
    if current := schedule.in_force(contracts, now):
        last_day = schedule.covered_until(contracts, current)
        is_near = (last_day - now).days <= schedule.WARNING_DAYS
        return (
            last_day,
            f"The {current.tier.name} subscription ends on {last_day}." if is_near else None,
        )

    ended = max((each.ends_on for each in contracts if each.ends_on < now), default=None)
    state = f"The subscription ended on {ended}." if ended else "This site has no subscription."
    return ended, f"{state} Its data is still collected, and nothing is deleted."
