"""The pages of the fleet, a site and an asset, and the streams that keep them live."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from pitlamp_services.access.policy import EVERY_ROLE, Feature, Role, allow
from pitlamp_services.access.visit import Visit
from pitlamp_services.commands import consent, display, ordering, records
from pitlamp_services.fleet import overview, registry
from pitlamp_services.fleet.overview import FleetSearch
from pitlamp_services.health import alarms, lives, standing, timelines
from pitlamp_services.portal import views
from pitlamp_services.portal.live import live_html
from pitlamp_services.portal.places import asset_place, site_place
from pitlamp_services.portal.rendering import page, render
from pitlamp_services.tiers import catalogue, health_checks, subscriptions
from pitlamp_services.web.dependencies import Id, Ongoing, SignedIn

router = APIRouter(include_in_schema=False)

_Wanted = Annotated[FleetSearch, Query()]


@router.get("/")
@allow(EVERY_ROLE)
def home(request: Request, visit: SignedIn) -> Response:
    """Whoever has only one site starts there."""
    with visit.database() as db:
        sites = db.execute("SELECT id FROM sites LIMIT 2").fetchall()
    if len(sites) == 1:
        return site_page(request, visit, sites[0].id)
    return fleet_page(request, visit, FleetSearch())


@router.get("/sites")
@allow(EVERY_ROLE)
def fleet_page(request: Request, visit: SignedIn, wanted: _Wanted) -> Response:
    with visit.database() as db:
        customers = registry.all_organisations(db)
    return page(request, "fleet.html", customers=customers, **_fleet(visit, wanted))


@router.get("/live")
@allow(EVERY_ROLE)
def fleet_stream(request: Request, admission: Ongoing, wanted: _Wanted) -> Response:
    return live_html(
        admission, None, lambda visit: render(request, "_fleet.html", **_fleet(visit, wanted))
    )


@router.get("/sites/{site_id}")
@allow(EVERY_ROLE)
def site_page(request: Request, visit: SignedIn, site_id: Id) -> Response:
    return page(request, "site.html", **_site(visit, site_id))


@router.get("/sites/{site_id}/live")
@allow(EVERY_ROLE)
def site_stream(request: Request, admission: Ongoing, site_id: Id) -> Response:
    return live_html(
        admission, site_id, lambda visit: render(request, "_site.html", **_site(visit, site_id))
    )


@router.get("/sites/{site_id}/service")
@allow(EVERY_ROLE)
def service_page(request: Request, visit: SignedIn, site_id: Id) -> Response:
    with visit.database() as db:
        return page(
            request,
            "service.html",
            place=site_place(db, site_id),
            standing=subscriptions.standing(db, site_id),
            subscriptions=subscriptions.of_site(db, site_id),
            checks=health_checks.of_site(db, site_id),
            tiers=catalogue.all_tiers(db),
            today=subscriptions.today(),
        )


@router.get("/assets/{asset_id}")
@allow(EVERY_ROLE, Feature.PARAMETERS)
def readings_page(request: Request, visit: SignedIn, asset_id: Id) -> Response:
    shown = _readings(visit, asset_id)
    if visit.session.role == Role.SERVICE_ENGINEER:
        with visit.database() as db:
            shown["writable"] = ordering.writable_points(db, shown["place"].asset)
            shown["consent"] = consent.in_force(db, shown["place"].site.id)
    return page(request, "readings.html", **shown)


@router.get("/assets/{asset_id}/live")
@allow(EVERY_ROLE, Feature.PARAMETERS)
def readings_stream(
    request: Request, visit: SignedIn, admission: Ongoing, asset_id: Id
) -> Response:
    with visit.database() as db:
        site_id = asset_place(db, asset_id).site.id

    def keep_on_display(now: Visit) -> None:
        with now.database() as db:
            display.renew(db, asset_id)

    return live_html(
        admission,
        site_id,
        lambda now: render(request, "_readings.html", **_readings(now, asset_id)),
        keep_on_display,
    )


@router.get("/assets/{asset_id}/health")
@allow(EVERY_ROLE, Feature.OVERVIEW)
def health_page(
    request: Request, visit: SignedIn, asset_id: Id, days: Annotated[int, Query(ge=1, le=366)] = 7
) -> Response:
    period = timelines.last_days(days)
    with visit.database() as db:
        place, spells = asset_place(db, asset_id), timelines.spells(db, asset_id, period)
        lights = standing.asset_lights(db, place.site.id)
        return page(
            request,
            "health.html",
            place=place,
            health=next((each for each in lights if each.asset_id == asset_id), None),
            days=days,
            period=period,
            spells=spells,
            reliability=timelines.reliability(spells),
            lives=lives.lives_of(db, asset_id),
            active=views.active_alarms(db, alarms.Search(asset_id=asset_id, active=True)),
            alarms=alarms.search(db, alarms.Search(asset_id=asset_id, limit=10)),
        )


def _fleet(visit: Visit, wanted: FleetSearch) -> dict[str, Any]:
    with visit.database() as db:
        return {"fleet": overview.fleet(db, wanted), "wanted": wanted}


def _site(visit: Visit, site_id: int) -> dict[str, Any]:
    with visit.database() as db:
        place = site_place(db, site_id)
        return {"place": place, "view": views.site_view(db, place)}


def _readings(visit: Visit, asset_id: int) -> dict[str, Any]:
    with visit.database() as db:
        place = asset_place(db, asset_id)
        assert place.asset is not None
        points = views.points_by_asset(db, [place.asset])
        is_staff = not visit.session.role.is_customer
        commands = records.just_ordered(db, place.asset) if is_staff else []
    return {"place": place, "points": points.get(asset_id, []), "commands": commands}
