"""The one place where requests are let in or refused. A route without a policy is refused."""

import hmac
from dataclasses import dataclass
from urllib.parse import urlsplit

from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute, iter_route_contexts

from pitlamp_services.access.policy import Caller, Policy, Scope, policy_of
from pitlamp_services.access.visit import PATH_IDS, Visit
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, Pool
from pitlamp_services.fleet import edge_tokens
from pitlamp_services.gathering import Gatherer
from pitlamp_services.identity import cookies, proofs, sessions
from pitlamp_services.identity.clients import Client
from pitlamp_services.identity.sessions import Session
from pitlamp_services.onsite import confinement
from pitlamp_services.refusals import RefusalError

CSRF_HEADER = "X-CSRF-Token"
_SAFE_METHODS = ("GET", "HEAD")


async def gate(request: Request) -> None:
    """Runs before every route."""
    policy = policy_of(request.scope["endpoint"])
    if policy is None:
        raise RefusalError(403, "no_policy", "this route has no policy, so nobody may use it")
    request.state.policy = policy
    if request.app.state.settings.onsite:
        await run_in_threadpool(confinement.confine, request)

    if policy.caller is Caller.ANYONE:
        _refuse_other_origins(request)
    elif policy.caller is Caller.EDGE:
        holder = await request.app.state.token_holders.ask(_authorization(request, "bearer"))
        request.state.edge_id = edge_tokens.require(holder)
    else:
        request.state.admission = Admission(request, policy, request.app.state.pool)
        await run_in_threadpool(request.state.admission.check, is_first=True)


def token_holders(pool: Pool) -> Gatherer[str, int | None]:
    def look_up(access_tokens: list[str]) -> list[int | None]:
        with pool.connection() as db:
            return edge_tokens.holders(db, access_tokens)

    return Gatherer(look_up)


def calling_edge(db: Connection, request: Request) -> int:
    return edge_tokens.require(*edge_tokens.holders(db, [_authorization(request, "bearer")]))


@dataclass(frozen=True)
class Admission:
    request: Request
    policy: Policy
    pool: Pool

    def check(self, *, is_first: bool = False) -> Visit:
        """Streams call this again as they go, so that a revocation reaches them at once."""
        request = self.request
        if not is_first and request.app.state.settings.onsite:
            confinement.confine(request)
        script_token = _authorization(request, "dpop")
        token = script_token or cookies.read(request, cookies.SESSION)
        with self.pool.connection() as db:
            session = sessions.find(db, token, is_script=bool(script_token))
            request.state.session = session
            sessions.require_live(db, session)

        if is_first:
            _refuse_other_origins(request)
            self._check_possession(session, token)
        client = Client.of(request)
        client.mac_evidence(session.mac, session.requires_observed_mac)

        is_administering = self.policy.scope is Scope.ADMIN and request.method not in _SAFE_METHODS
        visit = request.state.visit = Visit(session, client, self.pool, is_administering)
        visit.authorise(self.policy, request.method, request.path_params)
        return visit

    def _check_possession(self, session: Session, token: str) -> None:
        request = self.request
        if session.scopes is not None:
            with self.pool.connection() as db:
                proof = request.headers.get("DPoP", "")
                proofs.check_request(
                    db, proof, session.thumbprint, token, request.method, request.url.path
                )
        elif request.method not in _SAFE_METHODS:
            given = request.headers.get(CSRF_HEADER, "")
            if not hmac.compare_digest(given.encode(), session.csrf_token.encode()):
                raise RefusalError(403, "csrf", f"the {CSRF_HEADER} header is missing or wrong")


def record_refusal(request: Request, refusal: RefusalError) -> None:
    """Whether the gate or the route has turned a known user away."""
    session: Session | None = getattr(request.state, "session", None)
    if session and refusal.status in (401, 403, 404):
        with request.app.state.pool.connection() as db:
            audit.record_as(
                db,
                session.email,
                Client.of(request).address,
                "request.refused",
                session.organisation_id,
                request=f"{request.method} {request.url.path}",
                reason=refusal.code,
            )


def _authorization(request: Request, scheme: str) -> str:
    given_scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    return credentials.strip() if given_scheme.lower() == scheme else ""


def _refuse_other_origins(request: Request) -> None:
    """Covers signing in too, where there is no session yet to hold a CSRF token."""
    origin = request.headers.get("Origin")
    if origin is None or request.method in _SAFE_METHODS:
        return
    public_url = request.app.state.settings.public_url or ""
    ours = {request.headers.get("Host"), urlsplit(public_url).netloc or None}
    if origin.partition("://")[2] not in ours:
        raise RefusalError(403, "csrf", "this request came from another site's page")


def check_route_table(app: FastAPI) -> None:
    """Stop the server from starting with a route that the gate could not guard."""
    for route in iter_route_contexts(app.routes):
        policy = policy_of(route.endpoint)
        if policy is None or not isinstance(route.original_route, APIRoute):
            raise TypeError(f"{route.path} has no policy")
        path_ids = set(route.param_convertors)
        if policy.caller is Caller.USER and not path_ids <= PATH_IDS.keys():
            raise TypeError(f"the gate cannot tell who owns the ids in {route.path}")
        if policy.feature and not path_ids:
            raise TypeError(f"{route.path} needs a tier, but names no site")
