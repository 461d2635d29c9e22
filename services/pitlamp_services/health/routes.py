"""Traffic lights, remaining life and backtests in the REST API."""

from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from pitlamp.health.state import Light
from pitlamp_services.access.policy import EVERY_ROLE, STAFF, Feature, Scope, allow
from pitlamp_services.commissioning.configurations import Pushed
from pitlamp_services.health import asset_rules, backtest, lives, standing, timelines
from pitlamp_services.health.lives import Life, PartReplacement
from pitlamp_services.health.standing import AssetLight, SiteLight
from pitlamp_services.health.timelines import Period, Reliability, Spell
from pitlamp_services.refusals import document_in
from pitlamp_services.web.dependencies import FILE_BODY, Id, RawBody, SignedIn
from pitlamp_services.web.downloads import download_slot

router = APIRouter(prefix="/api/v1", tags=["health"])

During = Annotated[Period, Query()]


class FleetHealth(BaseModel):
    sites: list[SiteLight]
    reliability: Reliability


class SiteHealth(BaseModel):
    light: Light
    assets: list[AssetLight]
    reliability: Reliability


class AssetHealth(BaseModel):
    spells: list[Spell]
    reliability: Reliability
    parts: list[Life]


@router.get("/health")
@allow(EVERY_ROLE)
def read_fleet_health(visit: SignedIn, period: During) -> FleetHealth:
    """Worst first. A site whose tier lacks the overview is grey."""
    with visit.database() as db:
        assets = standing.asset_lights(db)
        return FleetHealth(
            sites=standing.by_site(db, Counter((each.site_id, each.light) for each in assets)),
            reliability=timelines.reliability_of(db, [each.asset_id for each in assets], period),
        )


@router.get("/sites/{site_id}/health")
@allow(EVERY_ROLE, Feature.OVERVIEW)
def read_site_health(visit: SignedIn, site_id: Id, period: During) -> SiteHealth:
    with visit.database() as db:
        assets = standing.asset_lights(db, site_id)
        reliability = timelines.reliability_of(db, [asset.asset_id for asset in assets], period)
    light = standing.worst_of(asset.light for asset in assets)
    return SiteHealth(light=light, assets=assets, reliability=reliability)


@router.get("/assets/{asset_id}/health")
@allow(EVERY_ROLE, Feature.OVERVIEW)
def read_asset_health(visit: SignedIn, asset_id: Id, period: During) -> AssetHealth:
    with visit.database() as db:
        spells, parts = timelines.spells(db, asset_id, period), lives.lives_of(db, asset_id)
    return AssetHealth(spells=spells, reliability=timelines.reliability(spells), parts=parts)


@router.post("/assets/{asset_id}/replacements", status_code=204)
@allow(STAFF)
def record_replacement(visit: SignedIn, asset_id: Id, replacement: PartReplacement) -> None:
    """The part's life starts again."""
    with visit.database() as db:
        lives.record_replacement(db, asset_id, replacement)


@router.post("/assets/{asset_id}/backtest", openapi_extra=FILE_BODY)
@allow(STAFF, scope=Scope.READ)
def backtest_rules(
    visit: SignedIn, asset_id: Id, period: During, text: RawBody
) -> list[backtest.WouldHaveRaised]:
    """The body is YAML, with `version` and `rules`."""
    draft = document_in(text, backtest.Draft, "the draft")
    with download_slot(visit.session), visit.database() as db:
        return backtest.backtest(db, asset_id, draft, period)


@router.get("/assets/{asset_id}/rules", response_class=PlainTextResponse)
@allow(STAFF)
def read_rules(visit: SignedIn, asset_id: Id) -> str:
    """As YAML: its profile's, with its own."""
    with visit.database() as db:
        return asset_rules.as_text(db, asset_id)


@router.put("/assets/{asset_id}/rules", openapi_extra=FILE_BODY)
@allow(STAFF)
def save_rules(visit: SignedIn, asset_id: Id, text: RawBody) -> Pushed:
    """The same YAML. It makes a new version of the edge's configuration."""
    with visit.database() as db:
        return asset_rules.save(db, asset_id, document_in(text, backtest.Draft, "the draft"))
