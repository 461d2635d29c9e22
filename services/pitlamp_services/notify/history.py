"""What has become of a user's notifications."""

from datetime import datetime
from typing import Literal

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp_services.database import Connection


class Delivery(BaseModel):
    id: int
    channel_id: int
    alarm_id: int
    in_digest: bool
    state: Literal["waiting", "held", "sent", "dropped", "failed"]
    reason: str | None = Field(description="Why it is held, or was dropped.")
    tries: int
    last_error: str | None
    created_at: datetime
    due_at: datetime
    sent_at: datetime | None


def newest(db: Connection, user_id: int, limit: int) -> list[Delivery]:
    query = """
        SELECT * FROM notifications
        WHERE channel_id IN (SELECT id FROM notification_channels WHERE user_id = %s)
        ORDER BY id DESC LIMIT %s
    """
    return db.cursor(row_factory=class_row(Delivery)).execute(query, [user_id, limit]).fetchall()
