"""Puts the capabilities' routes together."""

from importlib.metadata import version

from fastapi import FastAPI

from pitlamp_services.database import Pool
from pitlamp_services.fleet import routes as fleet
from pitlamp_services.historian import routes as historian
from pitlamp_services.ingest import routes as ingest
from pitlamp_services.ingest.broker import Waker
from pitlamp_services.portal import routes as portal
from pitlamp_services.web.body_limits import BodyLimits
from pitlamp_services.web.problems import explain_refusals


def create_app(pool: Pool, waker: Waker) -> FastAPI:
    # FastAPI's own docs pages load their scripts from the internet.
    app = FastAPI(title="Pitlamp", version=version("pitlamp"), docs_url=None, redoc_url=None)
    app.state.pool = pool
    app.state.waker = waker

    for capability in (fleet, ingest, historian, portal):
        app.include_router(capability.router)
    app.add_middleware(BodyLimits)
    explain_refusals(app)
    return app
