"""Where the edge delivers to its site's portal: on loopback, apart from what tablets can reach."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import APIRouter, Depends, FastAPI
from pydantic import ValidationError

from pitlamp import onsite, sync
from pitlamp.errors import first_problem
from pitlamp.orders import Received
from pitlamp_services.access import tokens
from pitlamp_services.access.gate import check_route_table, gate
from pitlamp_services.access.policy import edges_only
from pitlamp_services.database import Connection, Pool
from pitlamp_services.fleet import sync_routes
from pitlamp_services.ingest import routes as ingest
from pitlamp_services.ingest.broker import Waker
from pitlamp_services.onsite import calling
from pitlamp_services.onsite.messages import Answer
from pitlamp_services.refusals import invalid
from pitlamp_services.settings import Settings
from pitlamp_services.web.body_limits import BodyLimits
from pitlamp_services.web.dependencies import RawBody, Unscoped
from pitlamp_services.web.equipment import equip_for_edges
from pitlamp_services.web.header_limit import LimitedHeaders
from pitlamp_services.web.problems import explain_refusals

_router = APIRouter()


@_router.post(onsite.CALL_PATH)
@edges_only
def give_call(pool: Unscoped) -> onsite.Outgoing:
    with pool.connection() as db:
        return calling.next_call(db)


@_router.post(onsite.ANSWER_PATH)
@edges_only
def take_answer(pool: Unscoped, body: RawBody) -> Received:
    try:
        answer = Answer.model_validate_json(body)
    except ValidationError as error:
        raise invalid(f"the centre's answer cannot be read: {first_problem(error)}") from None
    with pool.connection() as db:
        calling.take_answer(db, answer)
    return Received()


@_router.post(onsite.SHUT_OUT_PATH)
@edges_only
def take_refusal(pool: Unscoped) -> Received:
    with pool.connection() as db:
        calling.shut_out(db)
    return Received()


def expect_edge(db: Connection, edge_id: int, token: str) -> None:
    """The edge is started first, and has its token already."""
    db.execute(
        """
        INSERT INTO edge_enrolment_tokens (edge_id, digest, expires_at) VALUES (%s, %s, 'infinity')
        ON CONFLICT (edge_id) DO UPDATE
        SET (digest, expires_at, used_by) = (excluded.digest, excluded.expires_at, NULL)
        """,
        [edge_id, tokens.digest(token)],
    )


@contextmanager
def serving(
    listener: socket.socket, settings: Settings, pool: Pool, waker: Waker
) -> Iterator[None]:
    app = FastAPI(dependencies=[Depends(gate)], openapi_url=None)
    for router in (sync_routes.router, ingest.router, _router):
        app.include_router(router)
    check_route_table(app)
    explain_refusals(app)
    app.add_middleware(BodyLimits)
    unconfined = settings.model_copy(update={"onsite": False})  # or the gate would refuse edges
    equip_for_edges(app, unconfined, pool, waker)

    config = uvicorn.Config(
        app,
        http=LimitedHeaders,
        log_config=None,
        access_log=False,
        lifespan="off",
        proxy_headers=False,
        timeout_keep_alive=sync.KEEP_ALIVE_SECONDS + 10,
        timeout_graceful_shutdown=3,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener.dup()],))
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
