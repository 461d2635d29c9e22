"""Links that work once: to set a password, to enrol a device's key, or both."""

from datetime import timedelta
from typing import Any

import psycopg
from pydantic import BaseModel, Field

from pitlamp_services.access import tokens
from pitlamp_services.access.scoping import ACTING_USER
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.identity import passwords, proofs, throttle
from pitlamp_services.identity.clients import Client
from pitlamp_services.refusals import RefusalError, invalid

INVITATION_LIFETIME = timedelta(days=7)
RESET_LIFETIME = timedelta(hours=4)


class Offer(BaseModel):
    email: str
    sets_password: bool
    mac: str | None = Field(description="The device that it enrols, if any.")


def url(base_url: str, token: str) -> str:
    # A fragment is never sent, so it stays out of logs and survives a mail scanner's visit.
    return f"{base_url.rstrip('/')}/enrol#{token}"


def issue(
    db: Connection, user_id: int, lifetime: timedelta, *, sets_password: bool, device_id: int | None
) -> str:
    """Replaces any earlier link for the same password or device, and takes over its purpose."""
    replaced = db.execute(
        "DELETE FROM links WHERE user_id = %s AND ((sets_password AND %s) OR device_id = %s)"
        " RETURNING sets_password, device_id",
        [user_id, sets_password, device_id],
    )
    for link in replaced:
        sets_password, device_id = sets_password or link.sets_password, device_id or link.device_id

    token = tokens.new_token("link")
    db.execute(
        f"INSERT INTO links VALUES (%s, %s, %s, %s, {ACTING_USER}, now() + %s)",
        [tokens.digest(token), user_id, sets_password, device_id, lifetime],
    )
    return token


def describe(db: Connection, client: Client, token: str) -> Offer:
    link = _find(db, client, token)
    return Offer(email=link.email, sets_password=link.sets_password, mac=link.mac)


def redeem(db: Connection, client: Client, token: str, password: str, proof: str) -> None:
    """A refusal leaves the link usable."""
    link = _find(db, client, token)
    new_hash = passwords.hash_of_new(password) if link.sets_password else None
    try:
        with db.transaction():
            if not db.execute("DELETE FROM links WHERE digest = %s", [link.digest]).rowcount:
                raise _unusable()
            audit.act_as(db, link.email, client.address)
            if new_hash:
                passwords.save(db, link.user_id, new_hash)
                audit.record(db, "password.set", link.organisation_id)
            if link.device_id:
                _enrol(db, client, link, proofs.signer_of(proof, token))
    except RefusalError as refusal:
        detail = {"reason": refusal.code, "observed_macs": sorted(client.observed_macs)}
        audit.record_as(
            db, link.email, client.address, "link.refused", link.organisation_id, **detail
        )
        raise


def _enrol(db: Connection, client: Client, link: Any, thumbprint: str | None) -> None:
    if thumbprint is None:
        raise invalid("the proof must be the link's token, signed by the device's new key")
    evidence = client.mac_evidence(link.mac, link.requires_observed_mac)
    try:
        db.execute(
            "UPDATE devices SET thumbprint = %s, enrolled_at = now() WHERE id = %s",
            [thumbprint, link.device_id],
        )
    except psycopg.errors.UniqueViolation:
        raise RefusalError(409, "key_not_usable", "this key is taken; make a new one") from None
    db.execute("DELETE FROM sessions WHERE device_id = %s", [link.device_id])
    audit.record(db, "device.enrolled", link.organisation_id, mac=link.mac, mac_evidence=evidence)


def _find(db: Connection, client: Client, token: str) -> Any:
    link = db.execute(
        """
        SELECT links.*, email, organisation_id, requires_observed_mac, mac::text FROM links
        JOIN users ON users.id = links.user_id LEFT JOIN devices ON devices.id = device_id
        WHERE digest = %s AND expires_at > now()
            AND users.revoked_at IS NULL AND devices.revoked_at IS NULL
        """,
        [tokens.digest(token)],
    ).fetchone()
    if link is None:
        throttle.record_stranger(db, client, "link.refused", "invalid_link")
        raise _unusable()
    return link


def _unusable() -> RefusalError:
    cause = "this link has been used or has expired; ask your administrator for a new one"
    return RefusalError(401, "invalid_link", cause)
