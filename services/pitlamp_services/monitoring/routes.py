"""For a proxy or a load balancer. Metrics are not here, but on the private status address."""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse

from pitlamp_services.access.policy import public
from pitlamp_services.monitoring.readiness import database_trouble
from pitlamp_services.web.dependencies import Unscoped

router = APIRouter(include_in_schema=False)


@router.get("/healthz")
@public
def is_alive() -> PlainTextResponse:
    return PlainTextResponse("ok\n")


@router.get("/readyz")
@public
def is_ready(pool: Unscoped) -> PlainTextResponse:
    trouble = database_trouble(pool)
    return PlainTextResponse(f"{trouble or 'ok'}\n", 503 if trouble else 200)
