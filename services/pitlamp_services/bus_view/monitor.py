"""The live monitor: a lease that watchers renew, and the newest exchanges that came under it."""

from typing import Literal

from psycopg.types.json import Jsonb
from pydantic import BaseModel, Field

from pitlamp.orders import Exchange, LiveExchanges
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.fleet import registry

_LEASE = "10 seconds"
_KEPT = 200
_TOO_OLD = "this edge is too old; update Pitlamp on it"

IS_WATCHED = "EXISTS (SELECT FROM bus_watches WHERE edge_id = edges.id AND ends_at > now())"

State = Literal["starting", "live", "refused", "edge_away"]


class Monitor(BaseModel):
    state: State
    refusal: str | None
    skipped: int = Field(description="Exchanges beyond the edge's limit, since the lease began.")
    exchanges: list[Exchange] = Field(description="Oldest first.")
    last: int = Field(description="The next request's `after`.")


def is_watched(db: Connection, edge_id: int) -> bool:
    query = f"SELECT {IS_WATCHED} AS is_watched FROM edges WHERE id = %s"
    return bool(one_row(db, query, [edge_id]).is_watched)


def watch(db: Connection, edge_id: int, after: int) -> Monitor:
    """Begins or renews the lease, which all who watch this edge share."""
    edge = registry.get_edge(db, edge_id)
    _forget_if_lapsed(db, edge_id)
    if not is_watched(db, edge_id):
        audit.record_at_site(db, "bus.watched", edge.site_id, edge=edge.name)
    lease = one_row(
        db,
        f"""
        INSERT INTO bus_watches (edge_id, ends_at) VALUES (%s, now() + interval '{_LEASE}')
        ON CONFLICT (edge_id) DO UPDATE SET ends_at = excluded.ends_at
        RETURNING refusal, skipped, answered_at > now() - interval '{_LEASE}' AS is_answered
        """,
        [edge_id],
    )
    query = "SELECT id, exchange FROM live_exchanges WHERE edge_id = %s AND id > %s ORDER BY id"
    rows = db.execute(query, [edge_id, after]).fetchall()
    refusal = _TOO_OLD if edge.last_contact_at and not edge.version else lease.refusal
    unanswered: State = "edge_away" if edge.is_away else "starting"
    return Monitor(
        state="refused" if refusal else "live" if lease.is_answered else unanswered,
        refusal=refusal,
        skipped=lease.skipped,
        exchanges=[row.exchange for row in rows],
        last=rows[-1].id if rows else after,
    )


def take(db: Connection, edge_id: int, live: LiveExchanges) -> bool:
    """False, and nothing is kept, if nobody watches."""
    with db.transaction():
        _forget_if_lapsed(db, edge_id)
        # The row's lock also makes ids rise in the order of their commits.
        answered = db.execute(
            "UPDATE bus_watches SET answered_at = now(), refusal = %s, skipped = skipped + %s"
            " WHERE edge_id = %s",
            [live.refusal, live.skipped, edge_id],
        )
        if not answered.rowcount:
            return False
        db.cursor().executemany(
            "INSERT INTO live_exchanges (edge_id, exchange) VALUES (%s, %s)",
            [(edge_id, Jsonb(exchange.model_dump())) for exchange in live.exchanges],
        )
        db.execute(
            """
            DELETE FROM live_exchanges WHERE edge_id = %(edge)s AND id <= (
                SELECT id FROM live_exchanges WHERE edge_id = %(edge)s
                ORDER BY id DESC OFFSET %(kept)s LIMIT 1
            )
            """,
            {"edge": edge_id, "kept": _KEPT},
        )
    return True


def _forget_if_lapsed(db: Connection, edge_id: int) -> None:
    db.execute("DELETE FROM bus_watches WHERE edge_id = %s AND ends_at <= now()", [edge_id])
