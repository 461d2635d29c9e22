"""Signing in and out, and using links."""

from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from pitlamp_services.access.policy import EVERY_ROLE, Role, Scope, allow, public
from pitlamp_services.audit import log as audit
from pitlamp_services.identity import cookies, links, passwords, sessions, sign_in
from pitlamp_services.identity.clients import Client
from pitlamp_services.identity.users import Email
from pitlamp_services.onsite import passes
from pitlamp_services.web.dependencies import SignedIn, Unscoped

router = APIRouter(prefix="/api/v1/auth", tags=["sign-in"])

Proof = Annotated[
    str,
    Field(
        description="An ES256 JWT with the device's `jwk` in its header, and the claim `challenge`."
    ),
]


class Password(BaseModel):
    email: Email
    password: str
    device: str = Field(
        "",
        pattern=r"^[\w-]{0,64}$",
        description="The device key's RFC 7638 thumbprint. It spares waits that others cause.",
    )


class Challenge(BaseModel):
    challenge: str
    expires_in: int = sign_in.CHALLENGE_SECONDS


class ScriptRequest(BaseModel):
    scopes: Annotated[list[Scope], Field(min_length=1, max_length=len(Scope))]
    expires_in: Annotated[int, Field(ge=1, le=sessions.LONGEST_SCRIPT_LIFETIME.total_seconds())]


class Answer(BaseModel):
    challenge: str
    proof: Proof = ""
    script: ScriptRequest | None = Field(None, description="Asks for a credential, not a cookie.")


class Identity(BaseModel):
    user_id: int
    email: str
    role: Role
    organisation_id: int | None
    mac: str
    scopes: list[str] | None
    expires_at: datetime
    csrf_token: str = Field(description="A browser sends it as `X-CSRF-Token` with every change.")


class Admitted(Identity):
    access_token: str | None = Field(description="A script sends it with a DPoP proof (RFC 9449).")


class LinkToken(BaseModel):
    token: str


class Redemption(LinkToken):
    password: str = ""
    proof: Proof = ""


class PasswordChange(BaseModel):
    current_password: str
    new_password: str


@router.post("/login")
@public
def prove_user(request: Request, pool: Unscoped, given: Password) -> Challenge:
    """Step one. The challenge opens nothing by itself."""
    client = Client.of(request)
    user_id = sign_in.check_password(pool, client, given.email, given.password, given.device)
    with pool.connection() as db:
        return Challenge(challenge=sign_in.new_challenge(db, client, user_id, "password"))


@router.post("/device")
@public
def prove_device(request: Request, response: Response, pool: Unscoped, answer: Answer) -> Admitted:
    """Step two."""
    script = answer.script
    wanted = (
        sign_in.Wanted(timedelta(seconds=script.expires_in), script.scopes)
        if script
        else sign_in.Wanted()
    )
    with pool.connection() as db:
        token = sign_in.answer_challenge(
            db, Client.of(request), answer.challenge, answer.proof, wanted
        )
        session = sessions.find(db, token, is_script=script is not None)
    if not script:
        cookies.write(
            request, response, cookies.SESSION, token, int(wanted.lifetime.total_seconds())
        )
    return Admitted(**vars(session), access_token=token if script else None)


@router.post("/link")
@public
def describe_link(request: Request, pool: Unscoped, link: LinkToken) -> links.Offer:
    """What an invitation, reset or enrolment link is for. This does not use it up."""
    with pool.connection() as db:
        passes.admit(db, link.token)
        return links.describe(db, Client.of(request), link.token)


@router.post("/enrol", status_code=204)
@public
def redeem_link(request: Request, pool: Unscoped, given: Redemption) -> None:
    """Use a link. For a device, the proof's challenge is the link's token. It signs nobody in."""
    with pool.connection() as db:
        passes.admit(db, given.token)
        links.redeem(db, Client.of(request), given.token, given.password, given.proof)


@router.get("/me")
@allow(EVERY_ROLE)
def who_am_i(visit: SignedIn) -> Identity:
    return Identity(**vars(visit.session))


@router.post("/logout", status_code=204)
@allow(EVERY_ROLE, scope=Scope.READ)
def sign_out(request: Request, response: Response, visit: SignedIn) -> None:
    with visit.database() as db:
        sessions.end(db, visit.session)
        audit.record(db, "sign_in.ended", visit.session.organisation_id)
    cookies.write(request, response, cookies.SESSION, "", 0)


@router.post("/password", status_code=204)
@allow(EVERY_ROLE, scope=Scope.ADMIN, unscoped=True)
def change_password(visit: SignedIn, pool: Unscoped, change: PasswordChange) -> None:
    """Ends all of the user's sessions and credentials, this one too."""
    session, client = visit.session, visit.client
    sign_in.check_password(pool, client, session.email, change.current_password, session.thumbprint)
    new_hash = passwords.hash_of_new(change.new_password)
    with pool.connection() as db, db.transaction():
        passwords.save(db, session.user_id, new_hash)
        audit.record_as(db, session.email, client.address, "password.set", session.organisation_id)
