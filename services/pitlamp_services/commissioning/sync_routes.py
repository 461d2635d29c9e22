"""Where edges fetch their orders, and bring what comes of them."""

from typing import Annotated

from fastapi import APIRouter, Path, Request

from pitlamp import orders
from pitlamp.orders import Orders, Outcome, Received, Standing
from pitlamp_services.access.policy import edges_only
from pitlamp_services.commissioning import jobs
from pitlamp_services.web.dependencies import Id, RawBody, Unscoped

router = APIRouter(tags=["sync"])


@router.post(orders.ORDERS_PATH)
@edges_only
def fetch_orders(request: Request, pool: Unscoped, standing: Standing) -> Orders:
    with pool.connection() as db:
        return jobs.orders_for(db, request.state.edge_id, standing)


@router.post(orders.JOB_PART_PATH)
@edges_only
def deliver_job_part(
    request: Request,
    pool: Unscoped,
    job_id: Id,
    number: Annotated[int, Path(ge=0, lt=10**6)],
    batch: RawBody,
) -> Received:
    with pool.connection() as db:
        jobs.take_part(db, request.state.edge_id, job_id, number, batch)
    return Received()


@router.post(orders.JOB_OUTCOME_PATH)
@edges_only
def deliver_job_outcome(request: Request, pool: Unscoped, job_id: Id, outcome: Outcome) -> Received:
    with pool.connection() as db:
        jobs.take_outcome(db, request.state.edge_id, job_id, outcome)
    return Received()
