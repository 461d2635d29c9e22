"""Step one proves the user and earns only a challenge. Step two answers it with a device's key."""

from datetime import timedelta
from typing import NamedTuple

from pitlamp_services.access import tokens
from pitlamp_services.access.policy import Scope
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, Pool, one_row
from pitlamp_services.identity import passwords, proofs, sessions, throttle
from pitlamp_services.identity.clients import Client
from pitlamp_services.refusals import RefusalError

CHALLENGE_SECONDS = 120


class Wanted(NamedTuple):
    lifetime: timedelta = sessions.BROWSER_LIFETIME
    scopes: list[Scope] | None = None


def check_password(pool: Pool, client: Client, email: str, password: str, thumbprint: str) -> int:
    """Gives the user's id. An unknown, revoked or passwordless account looks like a wrong guess."""
    with pool.connection() as db:
        user = db.execute(
            """
            SELECT users.id, organisation_id, hash, devices.id AS device_id FROM users
            LEFT JOIN passwords ON passwords.user_id = users.id AND users.revoked_at IS NULL
            LEFT JOIN devices ON devices.user_id = users.id
                AND thumbprint = %s AND devices.revoked_at IS NULL
            WHERE email = %s
            """,
            [thumbprint, email],
        ).fetchone()
        buckets = [throttle.network(client.network), throttle.account(email)]
        if user and user.device_id:
            buckets = [throttle.device(user.device_id)]
        throttle.count_try(db, buckets)

    is_right = passwords.matches(password, user and user.hash)  # slow, so it holds no connection

    with pool.connection() as db:
        if user and is_right:
            throttle.take_back(db, buckets)
            return int(user.id)
        organisation_id = user and user.organisation_id
        audit.record_as(
            db, email, client.address, "sign_in.refused", organisation_id, reason="password"
        )
    raise RefusalError(401, "wrong_credentials", "the e-mail address or the password is wrong")


def new_challenge(db: Connection, client: Client, user_id: int, method: str) -> str:
    challenge = tokens.new_token("challenge")
    db.execute(
        "INSERT INTO challenges VALUES (%s, %s, %s, now() + make_interval(secs => %s))",
        [tokens.digest(challenge), user_id, method, CHALLENGE_SECONDS],
    )
    # Recorded on its own: a thief who tries a password need never go on to step two.
    user = one_row(db, "SELECT email, organisation_id FROM users WHERE id = %s", [user_id])
    audit.record_as(
        db, user.email, client.address, "sign_in.begun", user.organisation_id, method=method
    )
    return challenge


def answer_challenge(
    db: Connection, client: Client, challenge: str, proof: str, wanted: Wanted
) -> str:
    """Gives the new session's token. The challenge is used up, whatever the outcome."""
    user = db.execute(
        """
        DELETE FROM challenges USING users
        WHERE digest = %s AND expires_at > now() AND users.id = user_id AND revoked_at IS NULL
        RETURNING users.id, email, organisation_id, requires_observed_mac, method
        """,
        [tokens.digest(challenge)],
    ).fetchone()
    if user is None:
        throttle.record_stranger(db, client, "sign_in.refused", "invalid_challenge")
        raise RefusalError(401, "invalid_challenge", "this sign-in is used or expired; start again")

    def record(action: str, **detail: object) -> None:
        audit.record_as(
            db,
            user.email,
            client.address,
            action,
            user.organisation_id,
            method=user.method,
            **detail,
        )

    device = db.execute(
        "SELECT id, mac::text FROM devices"
        " WHERE user_id = %s AND thumbprint = %s AND revoked_at IS NULL",
        [user.id, proofs.signer_of(proof, challenge)],
    ).fetchone()
    try:
        if device is None:
            cause = "this device is not enrolled for your account, or it has been revoked"
            raise client.refusal("device_not_enrolled", cause)
        evidence = client.mac_evidence(device.mac, user.requires_observed_mac)
    except RefusalError as refusal:
        record("sign_in.refused", reason=refusal.code, observed_macs=sorted(client.observed_macs))
        raise

    with db.transaction():
        record("sign_in.completed", mac=device.mac, mac_evidence=evidence, scopes=wanted.scopes)
        return sessions.begin(db, device.id, wanted.lifetime, wanted.scopes)
