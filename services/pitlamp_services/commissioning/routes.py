"""Maps, configuration and jobs in the REST API."""

from typing import Annotated

from fastapi import APIRouter, Body, Query
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from pitlamp.maps.options import MapOptions
from pitlamp.orders import Configuration, Task
from pitlamp.profiles.assets import SiteConfig
from pitlamp.tables import is_unmapped_name
from pitlamp_services.access.policy import STAFF, Scope, allow
from pitlamp_services.commissioning import configurations, jobs, map_preview
from pitlamp_services.commissioning.configurations import History, Pushed
from pitlamp_services.commissioning.jobs import Job
from pitlamp_services.database import RowId
from pitlamp_services.historian import readings
from pitlamp_services.refusals import document_in
from pitlamp_services.web.dependencies import FILE_BODY, Id, RawBody, SignedIn

router = APIRouter(prefix="/api/v1", tags=["commissioning"])

_Number = Annotated[int | None, Query(ge=0, lt=2**31)]


class PreviewOptions(MapOptions):
    asset_id: RowId | None = None


class Rollback(BaseModel):
    version: RowId


@router.post("/maps/preview", openapi_extra=FILE_BODY)
@allow(STAFF, scope=Scope.READ)
def preview_map(
    visit: SignedIn, options: Annotated[PreviewOptions, Query()], file: RawBody
) -> map_preview.Preview:
    """The body is a CSV, TSV or XLSX file. With `asset_id`, each point gets its value there now."""
    registers = None
    if options.asset_id:
        with visit.database() as db:
            points = readings.points_of(db, [readings.get_asset(db, options.asset_id)])
        registers = {
            p.name: int(p.value) & 0xFFFF
            for p in points
            if p.value is not None and is_unmapped_name(p.name)
        }
    return map_preview.preview(file, options, registers)


@router.get("/edges/{edge_id}/configuration")
@allow(STAFF)
def read_configuration(visit: SignedIn, edge_id: Id, version: _Number = None) -> Configuration:
    with visit.database() as db:
        return configurations.get(db, edge_id, version)


@router.put("/edges/{edge_id}/configuration", openapi_extra=FILE_BODY)
@allow(STAFF)
def push_configuration(
    visit: SignedIn,
    edge_id: Id,
    text: RawBody,
    note: Annotated[str, Query(max_length=500, pattern=r"^[^\x00]*$")] = "",
) -> Pushed:
    """The body is YAML. Profiles are shipped ones, or stand in it under `profiles`."""
    config = document_in(text, SiteConfig, "the configuration")
    with visit.database() as db:
        return configurations.push(db, edge_id, config, note)


@router.get("/edges/{edge_id}/configuration/history")
@allow(STAFF)
def read_configuration_history(visit: SignedIn, edge_id: Id) -> History:
    with visit.database() as db:
        return configurations.history(db, edge_id)


@router.get("/edges/{edge_id}/configuration/diff", response_class=PlainTextResponse)
@allow(STAFF)
def compare_configurations(
    visit: SignedIn, edge_id: Id, old: _Number = None, new: _Number = None
) -> str:
    """By default, the newest against the one before it."""
    with visit.database() as db:
        return configurations.diff_between(db, edge_id, old, new)


@router.post("/edges/{edge_id}/configuration/rollback")
@allow(STAFF)
def roll_back_configuration(visit: SignedIn, edge_id: Id, to: Rollback) -> Pushed:
    with visit.database() as db:
        return configurations.roll_back(db, edge_id, to.version)


@router.post("/edges/{edge_id}/jobs", status_code=202)
@allow(STAFF)
def order_job(visit: SignedIn, edge_id: Id, task: Annotated[Task, Body()]) -> Job:
    """Discover what is on a bus, or decode a period again with today's profiles."""
    with visit.database() as db:
        return jobs.add(db, edge_id, task)


@router.get("/edges/{edge_id}/jobs")
@allow(STAFF)
def list_jobs(visit: SignedIn, edge_id: Id) -> list[Job]:
    """The newest twenty."""
    with visit.database() as db:
        return jobs.latest_of(db, edge_id)
