"""The pages, and the streams that keep them live."""

from fastapi import APIRouter, Request, Response

from pitlamp_services.access.policy import EVERY_ROLE, Feature, allow
from pitlamp_services.access.visit import Visit
from pitlamp_services.fleet import registry
from pitlamp_services.historian import readings
from pitlamp_services.portal import views
from pitlamp_services.portal.live import live_html
from pitlamp_services.portal.rendering import page, render
from pitlamp_services.refusals import found
from pitlamp_services.web.dependencies import Id, Ongoing, SignedIn

router = APIRouter(include_in_schema=False)


@router.get("/")
@allow(EVERY_ROLE)
def overview(request: Request, visit: SignedIn) -> Response:
    return page(request, "overview.html", sites=_sites(visit))


@router.get("/live")
@allow(EVERY_ROLE)
def overview_stream(admission: Ongoing) -> Response:
    return live_html(
        admission, lambda visit: render(admission.request, "_sites.html", sites=_sites(visit))
    )


@router.get("/assets/{asset_id}")
@allow(EVERY_ROLE, Feature.PARAMETERS)
def asset_page(request: Request, visit: SignedIn, asset_id: Id) -> Response:
    return page(request, "asset.html", view=_asset(visit, asset_id))


@router.get("/assets/{asset_id}/live")
@allow(EVERY_ROLE, Feature.PARAMETERS)
def asset_stream(admission: Ongoing, asset_id: Id) -> Response:
    return live_html(
        admission,
        lambda visit: render(admission.request, "_readings.html", view=_asset(visit, asset_id)),
    )


def _sites(visit: Visit) -> list[views.SiteView]:
    with visit.database() as db:
        return [views.site_view(db, site) for site in registry.all_sites(db)]


def _asset(visit: Visit, asset_id: int) -> views.AssetView:
    with visit.database() as db:
        return views.asset_views(db, [found(readings.find_asset(db, asset_id), "asset")])[0]
