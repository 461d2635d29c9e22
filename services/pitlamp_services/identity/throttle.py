"""Slows down guessing. Waits are capped, and a refused try does not lengthen them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pitlamp_services.access import tokens
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.identity.clients import Client
from pitlamp_services.refusals import RefusalError

LONGEST_WAIT_SECONDS = 15 * 60
FREE_FLOWS = 1000


class Bucket(NamedTuple):
    name: str
    free_failures: int
    is_shared: bool = False
    """Then a success forgives only itself, or one's own account would buy guesses at others."""


def account(email: str) -> Bucket:
    """Counts whether or not such an account exists."""
    return Bucket(f"account {email}", 5)


def network(address: str) -> Bucket:
    return Bucket(f"network {address}", 20, is_shared=True)


def device(device_id: int) -> Bucket:
    """An enrolled device is counted apart, so that strangers cannot lock its user out."""
    return Bucket(f"device {device_id}", 5)


def unfinished_flows(address: str) -> Bucket:
    """Anybody may begin an OpenID Connect flow, and each is a row."""
    return Bucket(f"flows {address}", FREE_FLOWS, is_shared=True)


def wait_after(failures: int, bucket: Bucket) -> int:
    over = failures - bucket.free_failures
    return 0 if over < 0 else min(2 << min(over, 20), LONGEST_WAIT_SECONDS)


def count_try(db: Connection, buckets: Sequence[Bucket]) -> None:
    """Count a try as failed before it is checked, so that parallel tries gain nothing."""
    with db.transaction():
        for bucket in buckets:
            key = tokens.digest(bucket.name)
            db.execute("DELETE FROM throttles WHERE digest = %s AND expires_at < now()", [key])
            state = one_row(
                db,
                """
                INSERT INTO throttles VALUES (%s, 1, 'epoch', now() + interval '1 day')
                ON CONFLICT (digest) DO UPDATE SET failures = throttles.failures + 1
                RETURNING failures,
                    extract(epoch FROM blocked_until - clock_timestamp())::float8 AS wait
                """,
                [key],
            )
            if state.wait > 0:
                seconds = math.ceil(state.wait)
                cause = f"too many failed tries; wait {seconds} seconds"
                raise RefusalError(429, "throttled", cause, retry_after=seconds)
            db.execute(
                "UPDATE throttles SET blocked_until = now() + make_interval(secs => %s)"
                " WHERE digest = %s",
                [wait_after(state.failures, bucket), key],
            )


def take_back(db: Connection, buckets: Sequence[Bucket]) -> None:
    """The try was good."""
    for bucket in buckets:
        db.execute(
            "UPDATE throttles SET blocked_until = 'epoch',"
            " failures = CASE WHEN %s THEN failures - 1 ELSE 0 END WHERE digest = %s",
            [bucket.is_shared, tokens.digest(bucket.name)],
        )


def record_stranger(db: Connection, client: Client, action: str, reason: str) -> None:
    """Audit a refusal that names no user. It counts as a failure, so nobody can flood the log."""
    count_try(db, [network(client.network)])
    audit.record_as(db, "anonymous", client.address, action, None, reason=reason)
