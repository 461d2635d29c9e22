"""Takes the next message from the outbox, and records what became of it.

A claim is a lease on the channel, so no connection or lock is held while a recipient is slow.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from uuid import UUID, uuid4

from psycopg.rows import class_row

from pitlamp_services.database import Connection, one_row
from pitlamp_services.notify.destinations import Kind
from pitlamp_services.notify.messages import MOST_ALARMS_LISTED, Alarm, Message
from pitlamp_services.notify.screening import SCREENED

LEASE = timedelta(minutes=2)
GIVE_UP_AFTER = timedelta(hours=24)
LONGEST_DIGEST_WAIT = "1 hour"
_FIRST_RETRY = timedelta(seconds=5)
_LONGEST_RETRY = timedelta(minutes=15)
_LONGEST_REST = timedelta(seconds=30)

_IS_CATCHING_UP = """(
    edges.last_contact_at > now() - interval '5 minutes'
        AND coalesce(edges.current_at, '-infinity') < now() - interval '2 minutes'
    OR EXISTS (
        SELECT FROM inbox WHERE inbox.edge_id = edges.id AND inbox.state = 'waiting'
            AND inbox.spooled_at < now() - interval '2 minutes'
    )
) IS TRUE"""

_READY = f"""
    WITH growing_digests AS MATERIALIZED (
        SELECT channel_id FROM notifications
        JOIN alarms ON alarms.id = alarm_id JOIN edges ON edges.id = alarms.edge_id
        WHERE state = 'waiting' AND in_digest AND message_id IS NULL
        GROUP BY channel_id
        HAVING bool_or(due_at > now() OR {_IS_CATCHING_UP})
            AND min(due_at) > now() - interval '{LONGEST_DIGEST_WAIT}'
    )
    SELECT * FROM ({SCREENED}) AS screened
    WHERE state = 'waiting' AND obstacle IS NULL AND NOT (
        in_digest AND message_id IS NULL AND channel_id IN (TABLE growing_digests)
    )
"""


@dataclass(frozen=True)
class Recipient:
    channel_id: int
    kind: Kind
    email: str
    url: str = field(repr=False)
    signing_secret: str = field(repr=False)


@dataclass(frozen=True)
class Claim:
    recipient: Recipient
    message: Message
    row_ids: list[int]
    tries: int
    leased_until: datetime


def retry_delay(tries: int) -> timedelta:
    doublings = min(tries - 1, 16)
    return min(_FIRST_RETRY * (1 << doublings), _LONGEST_RETRY)


def claim_next(db: Connection) -> Claim | None:
    """A message for the channel that has gone longest without a turn."""
    with db.transaction():
        db.execute("SET LOCAL jit = off")  # compiling these plans takes longer than running them
        channel = db.execute(
            f"""
            SELECT channels.*, email
            FROM notification_channels AS channels JOIN users ON users.id = user_id
            WHERE free_at <= now() AND channels.id IN (SELECT channel_id FROM ({_READY}) AS ready)
            ORDER BY free_at LIMIT 1 FOR NO KEY UPDATE OF channels SKIP LOCKED
            """
        ).fetchone()
        # Read again under the lock: another worker may have sent these a moment ago.
        row_ids = _rows_of_next_message(db, channel.id) if channel else []
        if channel is None or not row_ids:
            return None

        tried = _count_try(db, row_ids)
        lease = one_row(
            db,
            "UPDATE notification_channels SET free_at = now() + %s WHERE id = %s RETURNING free_at",
            [LEASE, channel.id],
        )
        message = Message(
            id=tried.message_id,
            time=tried.first_tried_at,
            is_digest=tried.in_digest,
            after_minutes=channel.after_minutes,
            total=len(row_ids),
            alarms=_most_urgent_alarms(db, row_ids),
        )
    recipient = Recipient(
        channel.id,
        Kind(channel.kind),
        channel.email,
        channel.url or "",
        channel.signing_secret or "",
    )
    return Claim(recipient, message, row_ids, tried.tries, lease.free_at)


def record_success(db: Connection, claim: Claim) -> None:
    with db.transaction():
        _free_channel(db, claim, rest=timedelta(0))
        db.execute(
            "UPDATE notifications SET state = 'sent', sent_at = now(), reason = NULL"
            " WHERE id = ANY(%s)",
            [claim.row_ids],
        )


def record_failure(db: Connection, claim: Claim, cause: str) -> None:
    """The channel rests less than the message, so one that is always refused blocks no others."""
    delay = retry_delay(claim.tries)
    with db.transaction():
        _free_channel(db, claim, rest=min(delay, _LONGEST_REST))
        db.execute(
            """
            UPDATE notifications SET last_error = %s, due_at = now() + %s,
                state = CASE WHEN first_tried_at < now() - %s THEN 'failed' ELSE state END
            WHERE id = ANY(%s) AND state = 'waiting'
            """,
            [cause, delay, GIVE_UP_AFTER, claim.row_ids],
        )


@dataclass(frozen=True)
class _Try:
    message_id: UUID
    first_tried_at: datetime
    in_digest: bool
    tries: int


def _rows_of_next_message(db: Connection, channel_id: int) -> list[int]:
    """One alarm, a digest that has been tried, or every old alarm that is in no digest yet."""
    rows = db.execute(
        f"""
        SELECT array_agg(id) AS ids FROM ({_READY}) AS ready WHERE channel_id = %s
        GROUP BY message_id, CASE WHEN NOT in_digest THEN id END
        ORDER BY min(due_at), min(id) LIMIT 1
        """,
        [channel_id],
    ).fetchone()
    return list(rows.ids) if rows else []


def _count_try(db: Connection, row_ids: list[int]) -> _Try:
    query = """
        UPDATE notifications SET tries = tries + 1, message_id = coalesce(message_id, %s),
            first_tried_at = coalesce(first_tried_at, now())
        WHERE id = ANY(%s) RETURNING message_id, first_tried_at, in_digest, tries
    """
    return db.cursor(row_factory=class_row(_Try)).execute(query, [uuid4(), row_ids]).fetchall()[0]


def _most_urgent_alarms(db: Connection, row_ids: list[int]) -> list[Alarm]:
    query = """
        SELECT alarms.*, sites.name AS site, edges.name AS edge, assets.name AS asset
        FROM notifications
        JOIN alarms ON alarms.id = alarm_id
        JOIN sites ON sites.id = alarms.site_id
        JOIN edges ON edges.id = alarms.edge_id
        LEFT JOIN assets ON assets.id = alarms.asset_id
        WHERE notifications.id = ANY(%s)
        ORDER BY cleared_at IS NULL DESC, severity = 'red' DESC, raised_at, alarms.id LIMIT %s
    """
    cursor = db.cursor(row_factory=class_row(Alarm))
    return cursor.execute(query, [row_ids, MOST_ALARMS_LISTED]).fetchall()


def _free_channel(db: Connection, claim: Claim, rest: timedelta) -> None:
    """Unless the lease ran out, and another worker has the channel now."""
    db.execute(
        "UPDATE notification_channels SET free_at = now() + %s WHERE id = %s AND free_at = %s",
        [rest, claim.recipient.channel_id, claim.leased_until],
    )
