"""Which edge has which address and key."""

from ipaddress import IPv4Address
from typing import NamedTuple

from psycopg.rows import class_row

from pitlamp.vpn import Lease
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.refusals import RefusalError
from pitlamp_services.vpn import identity

_NOT_FOR_EDGES = 3  # a pool's first and last addresses, and the centre's


class Holder(NamedTuple):
    site: str
    edge: str
    address: IPv4Address
    public_key: str


def grant(db: Connection, edge_id: int, public_key: str, caller: str) -> Lease:
    """An edge may ask as often as it likes. It keeps its address, whatever its key."""
    with db.transaction():
        centre = identity.current(db, locked=True)
        edge = db.execute(
            """
            SELECT site_id, name, thumbprint, place, vouched_by, vpn_peers.public_key
            FROM edges JOIN edge_keys ON edge_id = id LEFT JOIN vpn_peers USING (edge_id)
            WHERE id = %s AND revoked_at IS NULL
            """,
            [edge_id],
        ).fetchone()
        if edge is None:
            raise RefusalError(401, "invalid_token", "this edge has been revoked")
        rivals = db.execute(
            "SELECT FROM vpn_peers WHERE public_key = %s AND edge_id <> %s", [public_key, edge_id]
        )
        if rivals.rowcount or public_key == centre.terms.centre_key:
            raise RefusalError(
                409,
                "key_not_usable",
                "this WireGuard key is another's; run `pitlamp edge tunnel --rotate-key`",
            )

        place = edge.place or _next_place(db)
        if place > centre.pool.num_addresses - _NOT_FOR_EDGES:
            raise RefusalError(409, "pool_full", f"{centre.pool} is full: widen PITLAMP_VPN_POOL")
        if (edge.public_key, edge.vouched_by) != (public_key, edge.thumbprint):
            db.execute(
                """
                INSERT INTO vpn_peers VALUES (%s, %s, %s, %s) ON CONFLICT (edge_id) DO UPDATE
                SET (public_key, vouched_by) = (excluded.public_key, excluded.vouched_by)
                """,
                [edge_id, place, public_key, edge.thumbprint],
            )
            audit.act_as(db, "edge", caller)
            audit.record_at_site(
                db, "edge.vpn_key_set", edge.site_id, edge=edge.name, public_key=public_key
            )
    return Lease(**centre.terms.model_dump(), address=centre.terms.centre_address + place)


def _next_place(db: Connection) -> int:
    return int(one_row(db, "SELECT coalesce(max(place), 0) + 1 AS place FROM vpn_peers").place)


def holders(db: Connection) -> list[Holder]:
    """The edges that may use the VPN now."""
    query = """
        SELECT sites.name AS site, edges.name AS edge, host(pool + 1 + place)::inet AS address,
            vpn_peers.public_key
        FROM vpn_centre, vpn_peers JOIN edge_keys ON thumbprint = vouched_by
            JOIN edges ON edges.id = vpn_peers.edge_id JOIN sites ON sites.id = site_id
        WHERE revoked_at IS NULL AND pool + 1 + place < broadcast(pool)
        ORDER BY place
    """
    return db.cursor(row_factory=class_row(Holder)).execute(query).fetchall()
