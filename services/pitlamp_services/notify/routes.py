"""A user's own channels and deliveries in the REST API."""

from typing import Annotated

from fastapi import APIRouter, Query, Request

from pitlamp_services.access.policy import EVERY_ROLE, allow
from pitlamp_services.identity import users
from pitlamp_services.notify import channels, history
from pitlamp_services.notify.channels import AddedChannel, Channel, NewChannel
from pitlamp_services.notify.history import Delivery
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(prefix="/api/v1/notifications", tags=["notifications"])


@router.get("/channels")
@allow(EVERY_ROLE)
def list_channels(visit: SignedIn) -> list[Channel]:
    with visit.database() as db:
        return channels.of_user(db, visit.session.user_id)


@router.post("/channels", status_code=201)
@allow(EVERY_ROLE)
def add_channel(request: Request, visit: SignedIn, new: NewChannel) -> AddedChannel:
    with visit.database() as db:
        user = users.get(db, visit.session.user_id)
        return channels.add(db, user, new, request.app.state.settings)


@router.delete("/channels/{channel_id}", status_code=204)
@allow(EVERY_ROLE)
def delete_channel(visit: SignedIn, channel_id: Id) -> None:
    with visit.database() as db:
        channels.delete(db, users.get(db, visit.session.user_id), channel_id)


@router.get("/deliveries")
@allow(EVERY_ROLE)
def list_deliveries(
    visit: SignedIn, limit: Annotated[int, Query(ge=1, le=1000)] = 100
) -> list[Delivery]:
    """Newest first: one for each alarm and channel."""
    with visit.database() as db:
        return history.newest(db, visit.session.user_id, limit)
