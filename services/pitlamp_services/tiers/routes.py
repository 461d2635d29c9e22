"""Tiers, subscriptions and health checks in the REST API."""

from fastapi import APIRouter

from pitlamp_services.access.policy import EVERY_ROLE, MANUFACTURER, STAFF, Scope, allow
from pitlamp_services.tiers import catalogue, health_checks, subscriptions
from pitlamp_services.tiers.catalogue import Terms, Tier
from pitlamp_services.tiers.health_checks import HealthCheck, NewHealthCheck
from pitlamp_services.tiers.subscriptions import NewSubscription, Standing, Subscription
from pitlamp_services.web.dependencies import Id, Page, SignedIn

router = APIRouter(prefix="/api/v1", tags=["tiers"])

manufacturer = allow(MANUFACTURER, scope=Scope.ADMIN)


@router.get("/tiers")
@allow(EVERY_ROLE)
def list_tiers(visit: SignedIn) -> list[Tier]:
    with visit.database() as db:
        return catalogue.all_tiers(db)


@router.post("/tiers", status_code=201)
@manufacturer
def add_tier(visit: SignedIn, terms: Terms) -> Tier:
    with visit.database() as db:
        return catalogue.save(db, terms)


@router.put("/tiers/{tier_id}")
@manufacturer
def change_tier(visit: SignedIn, tier_id: Id, terms: Terms) -> Tier:
    with visit.database() as db:
        return catalogue.save(db, terms, tier_id)


@router.get("/health-checks/due")
@allow(STAFF)
def list_checks_due(visit: SignedIn, page: Page) -> list[subscriptions.SiteStanding]:
    """Soonest first."""
    with visit.database() as db:
        return subscriptions.checks_due(db)[page]


@router.get("/sites/{site_id}/standing")
@allow(EVERY_ROLE)
def read_standing(visit: SignedIn, site_id: Id) -> Standing:
    """The site's tier today, when it ends, and when its next health check is due."""
    with visit.database() as db:
        return subscriptions.standing(db, site_id)


@router.get("/sites/{site_id}/subscriptions")
@allow(EVERY_ROLE)
def list_subscriptions(visit: SignedIn, site_id: Id) -> list[Subscription]:
    with visit.database() as db:
        return subscriptions.of_site(db, site_id)


@router.post("/sites/{site_id}/subscriptions", status_code=201)
@manufacturer
def add_subscription(visit: SignedIn, site_id: Id, new: NewSubscription) -> Subscription:
    with visit.database() as db:
        return subscriptions.add(db, site_id, new)


@router.delete("/subscriptions/{subscription_id}", status_code=204)
@manufacturer
def remove_subscription(visit: SignedIn, subscription_id: Id) -> None:
    with visit.database() as db:
        subscriptions.remove(db, subscription_id)


@router.get("/sites/{site_id}/health-checks")
@allow(EVERY_ROLE)
def list_health_checks(visit: SignedIn, site_id: Id) -> list[HealthCheck]:
    with visit.database() as db:
        return health_checks.of_site(db, site_id)


@router.post("/sites/{site_id}/health-checks", status_code=201)
@allow(STAFF)
def record_health_check(visit: SignedIn, site_id: Id, check: NewHealthCheck) -> HealthCheck:
    with visit.database() as db:
        return health_checks.record(db, site_id, visit.session.email, check)
