"""The pages, and the streams that keep them live."""

from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from pitlamp_services.database import Pool
from pitlamp_services.fleet import registry
from pitlamp_services.historian import readings
from pitlamp_services.portal import views
from pitlamp_services.portal.live import live_html
from pitlamp_services.portal.rendering import page, render
from pitlamp_services.web.dependencies import Database, Id
from pitlamp_services.web.problems import found

router = APIRouter(include_in_schema=False)

_STATIC_FILES = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}


@router.get("/static/{name}")
def static_file(name: str) -> Response:
    return FileResponse(
        found(_STATIC_FILES.get(name), "file"), headers={"Cache-Control": "no-cache"}
    )


@router.get("/")
def overview(pool: Database) -> Response:
    return page("overview.html", sites=_sites(pool))


@router.get("/live")
def overview_stream(pool: Database) -> Response:
    return live_html(lambda: render("_sites.html", sites=_sites(pool)))


@router.get("/assets/{asset_id}")
def asset_page(pool: Database, asset_id: Id) -> Response:
    return page("asset.html", view=_asset(pool, asset_id))


@router.get("/assets/{asset_id}/live")
def asset_stream(pool: Database, asset_id: Id) -> Response:
    _asset(pool, asset_id)
    return live_html(lambda: render("_readings.html", view=_asset(pool, asset_id)))


def _sites(pool: Pool) -> list[views.SiteView]:
    with pool.connection() as db:
        return [views.site_view(db, site) for site in registry.all_sites(db)]


def _asset(pool: Pool, asset_id: int) -> views.AssetView:
    with pool.connection() as db:
        return views.asset_views(db, [found(readings.find_asset(db, asset_id), "asset")])[0]
