"""Which assets somebody is looking at, so that a slow link can give them extra turns."""

from datetime import datetime

from pydantic import BaseModel

from pitlamp.commands import MOST_ON_DISPLAY
from pitlamp_services.database import Connection, one_row

_LEASE = "30 seconds"


class Display(BaseModel):
    ends_at: datetime


def renew(db: Connection, asset_id: int) -> Display:
    query = f"""
        INSERT INTO displays VALUES (%s, now() + interval '{_LEASE}')
        ON CONFLICT (asset_id) DO UPDATE SET ends_at = excluded.ends_at RETURNING ends_at
    """
    return Display(ends_at=one_row(db, query, [asset_id]).ends_at)


def by_edge(db: Connection, edge_id: int | None = None) -> dict[int, list[str]]:
    query = """
        SELECT edge_id, array_agg(name ORDER BY name) AS names
        FROM displays JOIN assets ON assets.id = asset_id
        WHERE ends_at > now() AND edge_id = coalesce(%s, edge_id) GROUP BY edge_id
    """
    return {row.edge_id: row.names[:MOST_ON_DISPLAY] for row in db.execute(query, [edge_id])}
