"""Importing maps, setting a site up, editing rules, and warranty evidence."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from pitlamp.discovery import Discovery
from pitlamp.evidence import wording
from pitlamp.evidence.report import Period
from pitlamp_services.access.policy import STAFF, allow
from pitlamp_services.commissioning import configurations, jobs
from pitlamp_services.database import Connection, RowId
from pitlamp_services.evidence import reports
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Edge
from pitlamp_services.health import asset_rules
from pitlamp_services.portal.places import asset_place, site_place
from pitlamp_services.portal.rendering import page
from pitlamp_services.reports.days import Days
from pitlamp_services.web.dependencies import Id, SignedIn
from pitlamp_services.web.downloads import download_slot

router = APIRouter(include_in_schema=False)

_VERSIONS_SHOWN = 10
_DAYS_OF_EVIDENCE = 7


class EvidenceForm(Days):
    job: RowId | None = None


@router.get("/maps")
@allow(STAFF)
def map_page(request: Request, visit: SignedIn) -> Response:
    query = """
        SELECT assets.id, assets.name, sites.name AS site
        FROM assets JOIN edges ON edges.id = edge_id JOIN sites ON sites.id = site_id
        ORDER BY assets.id
    """
    with visit.database() as db:
        return page(request, "map_import.html", assets=db.execute(query).fetchall())


@router.get("/sites/{site_id}/setup")
@allow(STAFF)
def setup_page(request: Request, visit: SignedIn, site_id: Id) -> Response:
    with visit.database() as db:
        place = site_place(db, site_id)
        edges = [_setup_of(db, edge) for edge in registry.edges_of(db, place.site)]
    return page(request, "setup.html", place=place, edges=edges)


def _setup_of(db: Connection, edge: Edge) -> dict[str, Any]:
    history, newest = configurations.history(db, edge.id), configurations.newest(db, edge.id)
    ordered = [
        job for job in jobs.latest_of(db, edge.id) if job.task.kind in ("discover", "decode_again")
    ]
    found = [job.result for job in ordered if job.task.kind == "discover" and job.result]
    return {
        "edge": edge,
        "history": history,
        "text": newest.text if newest else "",
        "versions": [
            (each, configurations.diff_between(db, edge.id, None, each.version))
            for each in history.versions[:_VERSIONS_SHOWN]
        ],
        "jobs": ordered[:5],
        "discovery": Discovery.model_validate(found[0]) if found else None,
    }


@router.get("/assets/{asset_id}/rules")
@allow(STAFF)
def rules_page(request: Request, visit: SignedIn, asset_id: Id) -> Response:
    with visit.database() as db:
        place, text = asset_place(db, asset_id), asset_rules.as_text(db, asset_id)
    return page(request, "rules.html", place=place, text=text)


@router.get("/assets/{asset_id}/evidence")
@allow(STAFF)
def evidence_page(
    request: Request, visit: SignedIn, asset_id: Id, form: Annotated[EvidenceForm, Query()]
) -> Response:
    with download_slot(visit.session), visit.database() as db:
        place = asset_place(db, asset_id)
        span = form.span(place.zone, _DAYS_OF_EVIDENCE)
        report = reports.report_on(db, asset_id, Period(start=span.start, end=span.end))
        job = jobs.get(db, form.job) if form.job else None
    return page(
        request,
        "evidence.html",
        place=place,
        first=span.first_day,
        last=span.last_day,
        period={"start": span.start.isoformat(), "end": span.end.isoformat()},
        job=job,
        report=wording.as_text(report),
    )
