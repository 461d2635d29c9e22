"""Warranty evidence in the REST API."""

import tempfile
from collections.abc import Generator
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from pitlamp.evidence.report import Period, Report
from pitlamp_services.access.policy import STAFF, Scope, allow
from pitlamp_services.commissioning.jobs import Job
from pitlamp_services.database import RowId
from pitlamp_services.evidence import bundles, raw_frames, reports
from pitlamp_services.evidence.signing_key import centre_key
from pitlamp_services.web.dependencies import Id, Ongoing, SignedIn, Unscoped
from pitlamp_services.web.downloads import download, download_slot

router = APIRouter(prefix="/api/v1/assets/{asset_id}/evidence", tags=["evidence"])

_CHUNK_BYTES = 2**20


class BundleRequest(Period):
    job: RowId | None = Field(None, description="Without one, the bundle has no raw frames.")


@router.get("")
@allow(STAFF)
def read_evidence(visit: SignedIn, asset_id: Id, period: Annotated[Period, Query()]) -> Report:
    """Excursions outside the rated envelope, setting changes, and gaps in the data."""
    with download_slot(visit.session), visit.database() as db:
        return reports.report_on(db, asset_id, period)


@router.post("/raw-frames", status_code=202)
@allow(STAFF, scope=Scope.EXPORT)
def order_raw_frames(visit: SignedIn, asset_id: Id, period: Period) -> Job:
    """Have the asset's edge send the signed segments of a period."""
    with visit.database() as db:
        return raw_frames.order(db, asset_id, period)


@router.get(
    "/bundle", responses={200: {"content": {"application/zip": {}}}}, response_class=Response
)
@allow(STAFF, scope=Scope.EXPORT, unscoped=True)
def download_bundle(
    visit: SignedIn,
    admission: Ongoing,
    pool: Unscoped,
    asset_id: Id,
    wanted: Annotated[BundleRequest, Query()],
) -> Response:
    """The signed bundle. Until its `job` is done, the answer is 409 `job_waiting`."""
    with pool.connection() as db:  # only the key is read outside the user's views
        key = centre_key(db)

    def chunks() -> Generator[bytes, None, None]:
        with download_slot(visit.session), tempfile.TemporaryFile() as file:
            with visit.database() as db:
                bundles.export(db, asset_id, wanted, wanted.job, key, file)
            file.seek(0)
            while chunk := file.read(_CHUNK_BYTES):
                admission.check()
                yield chunk

    return download(chunks(), "application/zip", f"evidence-{asset_id}.zip")
