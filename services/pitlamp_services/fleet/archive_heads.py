"""What edges have said of their raw archives, against which a copy can later be checked."""

from collections.abc import Sequence
from datetime import datetime

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.batch import ArchiveHead
from pitlamp_services.database import Connection


class ReceivedHead(BaseModel):
    archive: str
    number: int
    hash: str
    received_at: datetime


class Anchors(BaseModel):
    keys: list[str] = Field(description="The thumbprint of each key that the edge has had.")
    heads: list[ReceivedHead] = Field(description="Newest first.")


def record(
    db: Connection, edge_id: int, heads: Sequence[ArchiveHead], received_at: datetime
) -> None:
    for head in heads:
        db.execute(
            "INSERT INTO archive_heads VALUES (%s, %s, %s, %s, %s) ON CONFLICT DO NOTHING",
            [edge_id, head.archive, head.number, head.hash, received_at],
        )


def anchors_of(db: Connection, edge_id: int, limit: int, before: datetime | None = None) -> Anchors:
    keys = db.execute(
        "SELECT thumbprint FROM edge_keys WHERE edge_id = %s ORDER BY enrolled_at", [edge_id]
    )
    heads = db.cursor(row_factory=class_row(ReceivedHead)).execute(
        "SELECT archive, number, hash, received_at FROM archive_heads"
        " WHERE edge_id = %s AND received_at < coalesce(%s::timestamptz, 'infinity')"
        " ORDER BY received_at DESC, number DESC LIMIT %s",
        [edge_id, before, limit],
    )
    return Anchors(keys=[key.thumbprint for key in keys], heads=heads.fetchall())
