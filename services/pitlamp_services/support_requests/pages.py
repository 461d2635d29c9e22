"""The pages of support requests."""

from fastapi import APIRouter, Request, Response

from pitlamp_services.access.policy import EVERY_ROLE, allow
from pitlamp_services.portal.places import site_place
from pitlamp_services.portal.rendering import page
from pitlamp_services.support_requests import tickets
from pitlamp_services.support_requests.routes import Wanted
from pitlamp_services.web.dependencies import Id, SignedIn

router = APIRouter(include_in_schema=False)


@router.get("/support")
@allow(EVERY_ROLE)
def support_page(request: Request, visit: SignedIn, wanted: Wanted) -> Response:
    with visit.database() as db:
        one_more = tickets.search(db, wanted.model_copy(update={"limit": wanted.limit + 1}))
    shown, older = one_more[: wanted.limit], None
    if len(one_more) > len(shown):
        older = request.url.include_query_params(before=shown[-1].id).query
    return page(request, "support_list.html", tickets=shown, older=older, only_open=wanted.open)


@router.get("/support/{request_id}")
@allow(EVERY_ROLE)
def support_request_page(request: Request, visit: SignedIn, request_id: Id) -> Response:
    with visit.database() as db:
        ticket = tickets.get(db, request_id)
        place = site_place(db, ticket.site_id)
    return page(request, "support_request.html", ticket=ticket, place=place)
