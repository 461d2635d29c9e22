"""The site's side: makes its own tables say what the centre's copy says."""

from collections.abc import Sequence

from pydantic import BaseModel

from pitlamp.orders import Configuration
from pitlamp_services.database import Connection
from pitlamp_services.onsite.messages import PeopleCopy, SiteCopy, UpkeepCopy

NOBODY = PeopleCopy(users=[], devices=[], pass_key="")

# The database holds one organisation, one site and one edge.
_SITE = "(SELECT id FROM sites)"
_ORGANISATION = "(SELECT id FROM organisations)"


def take_site(db: Connection, site: SiteCopy) -> None:
    db.execute("UPDATE organisations SET name = %s", [site.organisation])
    db.execute("UPDATE sites SET (name, zone) = (%s, %s)", [site.name, site.zone])
    db.execute("UPDATE edges SET name = %s", [site.edge])
    db.execute(
        "UPDATE onsite_portal SET (identity, url, days) = (%s, %s, %s)",
        [site.identity, site.url, site.days],
    )
    for table in ("health_checks", "subscriptions", "tiers"):
        db.execute(f"DELETE FROM {table}")
    _for_each(
        db,
        site.tiers,
        "INSERT INTO tiers (id, name, rank, features, health_checks) OVERRIDING SYSTEM VALUE"
        " VALUES (%(id)s, %(name)s, %(rank)s, %(features)s, %(health_checks)s)",
    )
    _for_each(
        db,
        site.subscriptions,
        "INSERT INTO subscriptions (site_id, tier_id, starts_on, ends_on)"
        f" VALUES ({_SITE}, %(tier_id)s, %(starts_on)s, %(ends_on)s)",
    )
    _for_each(
        db,
        site.health_checks,
        "INSERT INTO health_checks (site_id, done_on, done_by, findings)"
        f" VALUES ({_SITE}, %(done_on)s, %(done_by)s, %(findings)s)",
    )


def take_people(db: Connection, people: PeopleCopy) -> None:
    """Site passwords and keys stay only for those whom the copy still has, as they were."""
    _forget_others(db, people)
    _for_each(
        db,
        people.users,
        f"""
        INSERT INTO users (id, email, role, organisation_id, requires_observed_mac)
        OVERRIDING SYSTEM VALUE VALUES (%(id)s, %(email)s, %(role)s,
            CASE WHEN starts_with(%(role)s, 'customer_') THEN {_ORGANISATION} END,
            %(requires_observed_mac)s)
        ON CONFLICT (id) DO UPDATE
        SET (role, requires_observed_mac) = (excluded.role, excluded.requires_observed_mac)
        """,
    )
    db.execute(
        f"INSERT INTO site_assignments SELECT id, {_SITE} FROM users"
        " WHERE role = 'service_engineer'"
    )
    _for_each(
        db,
        people.devices,
        """
        WITH added AS (
            INSERT INTO devices (id, user_id, mac, label) OVERRIDING SYSTEM VALUE
            VALUES (%(id)s, %(user_id)s, %(mac)s, %(label)s) ON CONFLICT DO NOTHING RETURNING id
        )
        INSERT INTO onsite_stamps SELECT id, %(stamp)s FROM added
        """,
    )
    db.execute("UPDATE onsite_portal SET pass_key = %s", [bytes.fromhex(people.pass_key) or None])


def _forget_others(db: Connection, people: PeopleCopy) -> None:
    kept = {
        "stamps": [device.stamp for device in people.devices],
        "users": [f"{user.id} {user.email}" for user in people.users],
    }
    users = "SELECT id FROM users WHERE id || ' ' || email <> ALL(%(users)s::text[])"
    devices = f"""
        SELECT id FROM devices LEFT JOIN onsite_stamps ON device_id = id
        WHERE stamp IS NULL OR stamp <> ALL(%(stamps)s::text[]) OR user_id IN ({users})
    """
    for rows in (
        f"sessions WHERE device_id IN ({devices})",
        f"links WHERE device_id IN ({devices}) OR user_id IN ({users}) OR issued_by IN ({users})",
        f"devices WHERE id IN ({devices})",
        "passwords WHERE user_id NOT IN (SELECT user_id FROM devices WHERE thumbprint IS NOT NULL)",
        f"challenges WHERE user_id IN ({users})",
        "site_assignments",
        f"users WHERE id IN ({users})",
    ):
        db.execute(f"DELETE FROM {rows}", kept)


def take_configuration(db: Connection, edge_id: int, configuration: Configuration) -> None:
    db.execute("DELETE FROM configurations")
    db.execute(
        "INSERT INTO configurations (edge_id, version, text, author, note)"
        " VALUES (%s, %s, %s, 'the centre', '')",
        [edge_id, configuration.version, configuration.text],
    )


def take_upkeep(db: Connection, edge_id: int, upkeep: UpkeepCopy) -> None:
    """Of the assets that are known by now."""
    db.execute("DELETE FROM maintenance")
    _for_each(
        db,
        upkeep.maintenance,
        """
        INSERT INTO maintenance (site_id, asset_id, starts_at, ends_at, reason, author)
        SELECT sites.id, assets.id, %(starts_at)s, %(ends_at)s, %(reason)s, %(author)s
        FROM sites LEFT JOIN assets ON assets.name = %(asset)s
        WHERE %(asset)s::text IS NULL OR assets.id IS NOT NULL
        """,
    )
    for replacement in upkeep.replacements:
        changed = db.execute(
            """
            INSERT INTO part_replacements AS known
            SELECT id, %(part)s, %(replaced_at)s, %(already_used)s, '', 'the centre'
            FROM assets WHERE name = %(asset)s
            ON CONFLICT (asset_id, part, replaced_at) DO UPDATE
            SET already_used = excluded.already_used
            WHERE known.already_used <> excluded.already_used
            RETURNING asset_id, part
            """,
            dict(replacement),
        ).fetchone()
        if changed:
            # First, as it waits for any round that is under way.
            db.execute("UPDATE life_rounds SET due_at = now() WHERE edge_id = %s", [edge_id])
            again = "UPDATE part_lives SET tally = NULL WHERE asset_id = %s AND part = %s"
            db.execute(again, changed)


def _for_each(db: Connection, rows: Sequence[BaseModel], statement: str) -> None:
    db.cursor().executemany(statement, [row.model_dump() for row in rows])
