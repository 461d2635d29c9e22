"""The centre's side: all that a site's PC is given. A thief may read it: it holds no verifier."""

import hashlib
import hmac
from typing import Any

from psycopg.rows import dict_row
from pydantic import BaseModel

from pitlamp_services.access.audience import MAY_SEE_SITE
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import Connection, one_row
from pitlamp_services.onsite.messages import PeopleCopy, SiteCopy, UpkeepCopy

_SITE = "(SELECT site_id FROM edges WHERE id = %(edge)s)"
_ITS_USERS = f"""
    SELECT users.id FROM users, sites WHERE sites.id = {_SITE} AND {MAY_SEE_SITE}
        AND EXISTS (SELECT FROM devices WHERE user_id = users.id AND revoked_at IS NULL)
"""


def parts_for(db: Connection, edge_id: int) -> dict[str, BaseModel]:
    parts: dict[str, BaseModel] = {
        "site": _site(db, edge_id),
        "people": people(db, edge_id),
        "upkeep": _upkeep(db, edge_id),
    }
    if configuration := configurations.newest(db, edge_id):
        parts["configuration"] = configuration
    return parts


def digest(part: BaseModel) -> str:
    return hashlib.sha256(part.model_dump_json().encode()).hexdigest()[:16]


def people(db: Connection, edge_id: int) -> PeopleCopy:
    edge = one_row(
        db,
        "SELECT secret, coalesce(thumbprint, '') AS thumbprint FROM onsite_edges"
        " LEFT JOIN edge_keys ON edge_keys.edge_id = onsite_edges.edge_id AND revoked_at IS NULL"
        " WHERE onsite_edges.edge_id = %s",
        [edge_id],
    )

    def keyed(text: str) -> str:
        """By the edge's key too, so that what a stolen PC knows is no use at its successor."""
        return hmac.new(edge.secret, f"{edge.thumbprint} {text}".encode(), "sha256").hexdigest()

    users = f"""
        SELECT id, email, role, requires_observed_mac FROM users
        WHERE id IN ({_ITS_USERS}) ORDER BY id
    """
    devices = f"""
        SELECT id, user_id, mac::text, label, concat_ws(' ', id, thumbprint, hash) AS stamp
        FROM devices LEFT JOIN passwords USING (user_id)
        WHERE user_id IN ({_ITS_USERS}) AND revoked_at IS NULL ORDER BY id
    """
    its_users = _rows(db, users, edge_id)
    known = {user["id"] for user in its_users}  # somebody may be added between the two queries
    return PeopleCopy.model_validate(
        {
            "users": its_users,
            "devices": [
                device | {"stamp": keyed(device["stamp"])[:16]}
                for device in _rows(db, devices, edge_id)
                if device["user_id"] in known
            ],
            "pass_key": keyed("passes"),
        }
    )


def _site(db: Connection, edge_id: int) -> SiteCopy:
    site = """
        SELECT client_id AS identity, organisations.name AS organisation, sites.name, zone,
            edges.name AS edge, url, days
        FROM onsite_edges JOIN edges ON edges.id = edge_id JOIN sites ON sites.id = site_id
        JOIN organisations ON organisations.id = organisation_id WHERE edge_id = %(edge)s
    """
    lists = {
        "subscriptions": f"SELECT * FROM subscriptions WHERE site_id = {_SITE} ORDER BY id",
        "tiers": "SELECT * FROM tiers ORDER BY id",
        "health_checks": f"SELECT * FROM health_checks WHERE site_id = {_SITE}"
        " ORDER BY done_on DESC, id LIMIT 100",
    }
    found = {name: _rows(db, query, edge_id) for name, query in lists.items()}
    return SiteCopy.model_validate(_rows(db, site, edge_id)[0] | found)


def _upkeep(db: Connection, edge_id: int) -> UpkeepCopy:
    lists = {
        "maintenance": f"""
            SELECT maintenance.*, assets.name AS asset
            FROM maintenance LEFT JOIN assets ON assets.id = asset_id
            WHERE site_id = {_SITE} AND (asset_id IS NULL OR edge_id = %(edge)s)
            ORDER BY ends_at DESC, maintenance.id LIMIT 100
        """,
        "replacements": """
            SELECT DISTINCT ON (name, part) name AS asset, part, replaced_at, already_used
            FROM part_replacements JOIN assets ON assets.id = asset_id
            WHERE edge_id = %(edge)s ORDER BY name, part, replaced_at DESC
        """,
    }
    return UpkeepCopy.model_validate({name: _rows(db, q, edge_id) for name, q in lists.items()})


def _rows(db: Connection, query: str, edge_id: int) -> list[dict[str, Any]]:
    return db.cursor(row_factory=dict_row).execute(query, {"edge": edge_id}).fetchall()
