"""Alarms and maintenance in the REST API. They are in every tier."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from pitlamp.health.rules import Prose
from pitlamp_services.access.policy import ADMINISTRATORS, EVERY_ROLE, STAFF, allow
from pitlamp_services.health import alarms, maintenance
from pitlamp_services.health.alarms import Alarm, Comment, Search, Shelving
from pitlamp_services.health.maintenance import Maintenance, NewMaintenance
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(prefix="/api/v1", tags=["alarms"])

OPERATORS = STAFF | ADMINISTRATORS


class NewComment(BaseModel):
    text: Prose


@router.get("/alarms")
@allow(EVERY_ROLE)
def list_alarms(visit: SignedIn, wanted: Annotated[Search, Query()]) -> list[Alarm]:
    """Newest first."""
    with visit.database() as db:
        return alarms.search(db, wanted)


@router.get("/alarms/{alarm_id}")
@allow(EVERY_ROLE)
def read_alarm(visit: SignedIn, alarm_id: Id) -> Alarm:
    with visit.database() as db:
        return alarms.get(db, alarm_id)


@router.post("/alarms/{alarm_id}/acknowledge")
@allow(OPERATORS)
def acknowledge_alarm(visit: SignedIn, alarm_id: Id) -> Alarm:
    with visit.database() as db:
        return alarms.acknowledge(db, alarm_id)


@router.post("/alarms/{alarm_id}/shelve")
@allow(OPERATORS)
def shelve_alarm(visit: SignedIn, alarm_id: Id, shelving: Shelving) -> Alarm:
    with visit.database() as db:
        return alarms.shelve(db, alarm_id, shelving)


@router.get("/alarms/{alarm_id}/comments")
@allow(EVERY_ROLE)
def list_comments(visit: SignedIn, alarm_id: Id) -> list[Comment]:
    with visit.database() as db:
        return alarms.comments_on(db, alarm_id)


@router.post("/alarms/{alarm_id}/comments", status_code=204)
@allow(EVERY_ROLE)
def add_comment(visit: SignedIn, alarm_id: Id, comment: NewComment) -> None:
    with visit.database() as db:
        alarms.comment(db, alarm_id, comment.text)


@router.get("/sites/{site_id}/maintenance")
@allow(EVERY_ROLE)
def list_maintenance(visit: SignedIn, site_id: Id) -> list[Maintenance]:
    """The latest hundred."""
    with visit.database() as db:
        return maintenance.latest_at(db, site_id)


@router.post("/sites/{site_id}/maintenance", status_code=201)
@allow(OPERATORS)
def begin_maintenance(visit: SignedIn, site_id: Id, new: NewMaintenance) -> Maintenance:
    with visit.database() as db:
        return maintenance.begin(db, site_id, new)


@router.post("/maintenance/{maintenance_id}/end", status_code=204)
@allow(OPERATORS)
def end_maintenance(visit: SignedIn, maintenance_id: Id) -> None:
    with visit.database() as db:
        maintenance.end(db, maintenance_id)
