"""The outbox of e-mails that are not alarms. A letter is written only when it is sent."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal
from uuid import UUID

from psycopg.rows import class_row

from pitlamp_services.database import Connection
from pitlamp_services.notify.claims import retry_delay

LEASE = timedelta(minutes=10)
GIVE_UP_AFTER = timedelta(days=3)


@dataclass(frozen=True)
class Letter:
    """It is about either a month or a message of a support request."""

    id: UUID
    user_id: int
    email: str
    site_id: int
    language: str
    month: date | None
    support_message_id: int | None
    created_at: datetime
    tries: int


def claim_next(db: Connection) -> Letter | None:
    """If its sender dies, the letter is due again when the lease ends."""
    query = """
        UPDATE letters SET due_at = now() + %s, tries = tries + 1,
            first_tried_at = coalesce(first_tried_at, now())
        FROM users WHERE users.id = user_id AND letters.id = (
            SELECT id FROM letters WHERE state = 'waiting' AND due_at <= now()
            ORDER BY month IS NOT NULL, due_at LIMIT 1 FOR UPDATE SKIP LOCKED
        )
        RETURNING letters.id, user_id, email, site_id, language, month, support_message_id,
            letters.created_at, tries
    """
    return db.cursor(row_factory=class_row(Letter)).execute(query, [LEASE]).fetchone()


def finish(db: Connection, letter: Letter, state: Literal["sent", "dropped"]) -> None:
    db.execute("UPDATE letters SET state = %s WHERE id = %s", [state, letter.id])


def record_failure(db: Connection, letter: Letter, cause: str) -> None:
    db.execute(
        """
        UPDATE letters SET last_error = %s, due_at = now() + %s,
            state = CASE WHEN first_tried_at < now() - %s THEN 'failed' ELSE state END
        WHERE id = %s AND state = 'waiting' AND tries = %s
        """,
        [cause, retry_delay(letter.tries), GIVE_UP_AFTER, letter.id, letter.tries],
    )
