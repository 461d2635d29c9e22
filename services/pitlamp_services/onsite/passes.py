"""Links that enrol an assigned device at a site's portal, which checks them without the centre."""

import base64
import hmac
import secrets
import struct
import time
from typing import NamedTuple

from pitlamp_services.access import tokens
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.identity import links, users
from pitlamp_services.identity.devices import Device
from pitlamp_services.onsite import allowing, copying
from pitlamp_services.refusals import RefusalError

_PREFIX = "pass1_"
_CLAIMS = struct.Struct(">IIQ8s")
_SEAL_BYTES = 18
OPERATOR = 0
"""In place of a user's id, for the command line."""


class _Claims(NamedTuple):
    device_id: int
    issuer_id: int
    expires_at: int
    nonce: bytes


def issue_at_centre(db: Connection, edge_id: int, device: Device, issuer_id: int) -> str:
    portals = {each.edge_id: each for each in allowing.portals(db, device.user_id)}
    people = copying.people(db, edge_id) if edge_id in portals else None
    stamps = {each.id: each.stamp for each in people.devices} if people else {}
    if people is None or device.id not in stamps:
        cause = "that edge has no portal of its own at which this device may sign in"
        raise RefusalError(409, "no_portal", cause)
    key, portal = bytes.fromhex(people.pass_key), portals[edge_id]
    _record(db, device, site=portal.site, edge=portal.edge)
    return links.url(portal.url, _token(key, stamps[device.id], device.id, issuer_id))


def issue_on_site(db: Connection, device: Device) -> str:
    query = "SELECT pass_key, url, stamp FROM onsite_portal, onsite_stamps WHERE device_id = %s"
    portal = db.execute(query, [device.id]).fetchone()
    if portal is None:
        raise RefusalError(409, "no_portal", "only a device that the centre assigned gets a pass")
    _record(db, device)
    return links.url(portal.url, _token(portal.pass_key, portal.stamp, device.id, OPERATOR))


def admit(db: Connection, token: str) -> None:
    """Turns a good pass into an ordinary link, once. Anything else stays an unknown link."""
    try:
        sealed = base64.urlsafe_b64decode(token.removeprefix(_PREFIX))
        claims = _Claims(*_CLAIMS.unpack(sealed[:-_SEAL_BYTES]))
    except (ValueError, struct.error):
        return
    device = db.execute(
        """
        SELECT pass_key, stamp, user_id, issuer.id AS issuer_id
        FROM onsite_portal, onsite_stamps
        JOIN devices ON devices.id = device_id JOIN users ON users.id = user_id
        LEFT JOIN users AS issuer ON issuer.id = %s AND issuer.revoked_at IS NULL AND (
            issuer.id = users.id OR issuer.role = 'manufacturer_admin'
            OR issuer.role = 'customer_admin' AND users.organisation_id IS NOT NULL
        )
        WHERE device_id = %s
        """,
        [claims.issuer_id, claims.device_id],
    ).fetchone()
    if device is None or (claims.issuer_id != OPERATOR and device.issuer_id is None):
        return
    # The text itself is compared: base64 has other spellings, each of which would work once.
    genuine = _sealed(device.pass_key, device.stamp, claims)
    if not hmac.compare_digest(tokens.digest(token), tokens.digest(genuine)):
        return
    db.execute(
        """
        WITH first_use AS (
            INSERT INTO onsite_used_passes VALUES (%s) ON CONFLICT DO NOTHING RETURNING digest
        )
        INSERT INTO links SELECT digest, %s, true, %s, %s, to_timestamp(%s) FROM first_use
        """,
        [
            tokens.digest(token),
            device.user_id,
            claims.device_id,
            device.issuer_id,
            claims.expires_at,
        ],
    )


def is_on_site(db: Connection) -> bool:
    return bool(one_row(db, "SELECT EXISTS (SELECT FROM onsite_portal)")[0])


def _token(key: bytes, stamp: str, device_id: int, issuer_id: int) -> str:
    expires_at = int(time.time() + links.INVITATION_LIFETIME.total_seconds())
    return _sealed(key, stamp, _Claims(device_id, issuer_id, expires_at, secrets.token_bytes(8)))


def _sealed(key: bytes, stamp: str, claims: _Claims) -> str:
    packed = _CLAIMS.pack(*claims)
    seal = hmac.digest(key, packed + stamp.encode(), "sha256")[:_SEAL_BYTES]
    return _PREFIX + base64.urlsafe_b64encode(packed + seal).decode()


def _record(db: Connection, device: Device, **place: str) -> None:
    user = users.get(db, device.user_id)
    audit.record(
        db, "onsite.pass_issued", user.organisation_id, user=user.email, mac=device.mac, **place
    )
