"""The pages of signing in, and the two stops of an OpenID Connect flow."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from pitlamp_services.access.policy import public
from pitlamp_services.identity import cookies, oidc, passwords, sign_in
from pitlamp_services.identity.clients import Client
from pitlamp_services.portal.rendering import page
from pitlamp_services.refusals import RefusalError, found
from pitlamp_services.web.dependencies import BaseUrl, Unscoped

router = APIRouter(include_in_schema=False)

_CALLBACK = "/api/v1/auth/oidc/callback"


@router.get("/sign-in")
@public
def sign_in_page(request: Request) -> Response:
    return page(request, "sign_in.html", offers_oidc=request.app.state.oidc is not None)


@router.get("/enrol")
@public
def enrol_page(request: Request) -> Response:
    return page(request, "enrol.html", shortest_password=passwords.SHORTEST)


@router.get("/api/v1/auth/oidc/start")
@public
async def start_oidc(request: Request, pool: Unscoped, base_url: BaseUrl) -> Response:
    url, flow = await _provider(request).begin(base_url + _CALLBACK)

    def remember() -> None:
        with pool.connection() as db:
            oidc.remember(db, Client.of(request), flow)

    await run_in_threadpool(remember)
    response = RedirectResponse(url, 303)
    cookies.write(request, response, cookies.OIDC_STATE, flow.state, oidc.FLOW_SECONDS)
    return response


@router.get(_CALLBACK)
@public
async def finish_oidc(
    request: Request, pool: Unscoped, base_url: BaseUrl, state: str = "", code: str = ""
) -> Response:
    provider, client = _provider(request), Client.of(request)

    def take_flow() -> oidc.Flow:
        with pool.connection() as db:
            return oidc.take_flow(db, client, state, cookies.read(request, cookies.OIDC_STATE))

    flow = await run_in_threadpool(take_flow)
    if not code:
        raise RefusalError(403, "provider_refused", "the identity provider did not sign you in")
    claims = await provider.claims(flow, code, base_url + _CALLBACK)

    def on_to_step_two() -> Response:
        with pool.connection() as db:
            user = provider.user_of(db, client, claims)
            challenge = sign_in.new_challenge(db, client, user.id, "oidc")
        return page(request, "device_step.html", email=user.email, challenge=challenge)

    return await run_in_threadpool(on_to_step_two)


def _provider(request: Request) -> oidc.Provider:
    provider: oidc.Provider = found(request.app.state.oidc, "identity provider")
    return provider
