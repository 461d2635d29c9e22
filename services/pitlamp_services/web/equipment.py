"""What the gate and the edges' routes work with, in the centre's server and a site's intake."""

from collections import Counter

from fastapi import FastAPI

from pitlamp_services.access.gate import token_holders
from pitlamp_services.database import Pool
from pitlamp_services.ingest.broker import Waker
from pitlamp_services.ingest.reception import Reception
from pitlamp_services.settings import Settings


def equip_for_edges(app: FastAPI, settings: Settings, pool: Pool, waker: Waker) -> None:
    app.state.settings = settings
    app.state.pool = pool
    app.state.token_holders = token_holders(pool)
    in_view = app.state.sites_in_view = Counter[int]()
    app.state.reception = Reception(pool, waker, settings.batches_per_second, in_view)
