"""People, tiers, the audit log, one's own account, and the API's manual."""

from fastapi import APIRouter, Request, Response

from pitlamp_services.access.policy import (
    ADMINISTRATORS,
    EVERY_ROLE,
    MANUFACTURER,
    Feature,
    Role,
    Scope,
    allow,
    public,
)
from pitlamp_services.audit import log as audit
from pitlamp_services.audit.routes import Action, Before
from pitlamp_services.fleet import registry
from pitlamp_services.identity import devices, users
from pitlamp_services.notify import channels, history
from pitlamp_services.onsite import allowing
from pitlamp_services.portal.rendering import page
from pitlamp_services.tiers import catalogue, subscriptions
from pitlamp_services.web.dependencies import Id, SignedIn
from pitlamp_services.web.description import describe_api

router = APIRouter(include_in_schema=False)

administrators = allow(ADMINISTRATORS, scope=Scope.ADMIN)

_AUDIT_PAGE = 100


@router.get("/people")
@administrators
def people_page(request: Request, visit: SignedIn) -> Response:
    roles = [
        role for role in reversed(Role) if role.is_customer or not visit.session.role.is_customer
    ]
    with visit.database() as db:
        people, customers = users.all_users(db), registry.all_organisations(db)
    return page(request, "people.html", people=people, customers=customers, roles=roles)


@router.get("/people/{user_id}")
@administrators
def person_page(request: Request, visit: SignedIn, user_id: Id) -> Response:
    with visit.database() as db:
        user = users.get(db, user_id)
        theirs = devices.of_user(db, user_id)
        sites = registry.all_sites(db)
        portals = allowing.portals(db, user_id)
    roles = [role for role in Role if role.is_customer == user.role.is_customer]
    return page(
        request, "person.html", user=user, devices=theirs, sites=sites, roles=roles, portals=portals
    )


@router.get("/tiers")
@allow(MANUFACTURER)
def tiers_page(request: Request, visit: SignedIn) -> Response:
    with visit.database() as db:
        tiers, due = catalogue.all_tiers(db), subscriptions.checks_due(db)
    return page(
        request,
        "tiers.html",
        tiers=tiers,
        due=due,
        features=list(Feature),
        plans=list(catalogue.CheckPlan),
    )


@router.get("/audit")
@administrators
def audit_page(
    request: Request, visit: SignedIn, before: Before = None, action: Action = ""
) -> Response:
    with visit.database() as db:
        shown = audit.page_of(db, _AUDIT_PAGE, before, action)
    return page(
        request, "audit.html", entries=shown.entries, action=action, older=shown.next_before
    )


@router.get("/account")
@allow(EVERY_ROLE)
def account_page(request: Request, visit: SignedIn) -> Response:
    user_id = visit.session.user_id
    with visit.database() as db:
        return page(
            request,
            "account.html",
            devices=devices.of_user(db, user_id),
            portals=allowing.portals(db, user_id),
            channels=channels.of_user(db, user_id),
            failures=[
                each
                for each in history.newest(db, user_id, 20)
                if each.last_error and each.state != "sent"
            ],
            sites={site.id: site.name for site in registry.all_sites(db)},
        )


@router.get("/api")
@public
def api_page(request: Request) -> Response:
    description = describe_api(request)
    operations = [
        operation
        | {"method": method.upper(), "path": path, "tag": operation.get("tags", ["other"])[0]}
        for path, methods in description["paths"].items()
        for method, operation in methods.items()
    ]
    return page(
        request, "api.html", operations=operations, schemas=description["components"]["schemas"]
    )
