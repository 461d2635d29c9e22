"""The centre's certificate authorities. They are in the database, so all servers have the same.

One is `next` while clients learn it, then `signing`, then `former` while they still trust it, and
at last `retired`. Only the first two have a key.
"""

from pathlib import Path
from typing import NamedTuple

from psycopg.rows import class_row

from pitlamp.errors import PitlampError
from pitlamp.rotation import TrustChanges
from pitlamp_services.access import scoping
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.settings import Settings
from pitlamp_services.tls.certificates import Authority, own_names

FILE = Path("tls/authority.pem")


class Listed(NamedTuple):
    fingerprint: str
    state: str
    certificate: str


def in_folder(data_dir: Path) -> Authority | None:
    """Where a centre kept its authority before schema 0017."""
    try:
        return Authority.from_pem((data_dir / FILE).read_bytes())
    except FileNotFoundError:
        return None
    except (TypeError, ValueError):
        raise PitlampError(f"{data_dir / FILE} is damaged: put a copy back, or remove it") from None


def ensure(db: Connection, settings: Settings) -> None:
    """Sees to it that one is signing."""
    with db.transaction():
        scoping.take_turn(db)
        if inherited := in_folder(settings.data_dir):
            inherit(db, inherited)
        elif not _in_state(db, "signing"):
            _add(db, _new_authority(db, settings), "signing")


def put_to_use(db: Connection, settings: Settings) -> None:
    """For whoever is about to show certificates from it."""
    ensure(db, settings)
    db.execute("UPDATE tls_authorities SET has_served = true WHERE state = 'signing'")


def bundle_if_in_use(db: Connection) -> str | None:
    if db.execute("SELECT 1 FROM tls_authorities WHERE has_served").fetchone():
        return "".join(each.certificate for each in trusted(db))
    return None


def inherit(db: Connection, authority: Authority) -> None:
    """It signs, unless the database has its own. One that is known already stays as it is."""
    _add(db, authority, "former" if _in_state(db, "signing") else "signing")


def signing(db: Connection) -> Authority:
    query = "SELECT private_key || certificate AS pem FROM tls_authorities WHERE state = 'signing'"
    return Authority.from_pem(one_row(db, query).pem.encode())


def trusted(db: Connection) -> list[Listed]:
    """What a client should trust, with the one that signs first."""
    query = """
        SELECT fingerprint, state, certificate FROM tls_authorities WHERE state <> 'retired'
        ORDER BY state <> 'signing', created_at
    """
    return db.cursor(row_factory=class_row(Listed)).execute(query).fetchall()


def prepare(db: Connection, settings: Settings) -> None:
    if _in_state(db, "next"):
        raise PitlampError("a next authority is waiting already: see `pitlamp admin ca status`")
    authority = _new_authority(db, settings)
    _add(db, authority, "next")
    audit.record(db, "authority.prepared", None, fingerprint=authority.fingerprint)


def switch(db: Connection, *, force: bool) -> None:
    if not (successor := _in_state(db, "next")):
        raise PitlampError("there is no next authority: make one with `pitlamp admin ca prepare`")
    if (behind := edges_behind(db)) and not force:
        raise PitlampError(
            f"these edges would be locked out, or have not said what they trust: "
            f"{', '.join(behind)}. Wait for them, or give them the output of `pitlamp admin ca` "
            "as ca_file and add --force"
        )
    db.execute(
        "UPDATE tls_authorities SET state = 'former', private_key = NULL WHERE state = 'signing'"
    )
    db.execute("UPDATE tls_authorities SET state = 'signing' WHERE state = 'next'")
    audit.record(db, "authority.switched", None, fingerprint=successor[0], edges_behind=behind)


def retire(db: Connection) -> None:
    if not (former := _in_state(db, "former")):
        raise PitlampError("there is no former authority: see `pitlamp admin ca status`")
    db.execute("UPDATE tls_authorities SET state = 'retired' WHERE state = 'former'")
    audit.record(db, "authority.retired", None, fingerprints=former)


def edges_behind(db: Connection) -> list[str]:
    """Enrolled edges that may rely on the signing authority, and lack the next."""
    rows = db.execute(
        """
        SELECT edges.name || ' at ' || sites.name AS name
        FROM edges JOIN sites ON sites.id = site_id
            JOIN edge_keys ON edge_keys.edge_id = edges.id AND edge_keys.revoked_at IS NULL
            LEFT JOIN edge_trust ON edge_trust.edge_id = edges.id
        WHERE fingerprints IS NULL OR (fingerprints && %s AND NOT fingerprints && %s)
        ORDER BY sites.name, edges.name
        """,
        [_in_state(db, "signing"), _in_state(db, "next")],
    )
    return [row.name for row in rows]


def changes_for(db: Connection, edge_id: int, fingerprints: list[str]) -> TrustChanges:
    """Notes what the edge trusts. One that does not rely on our authorities is given none."""
    db.execute(
        "INSERT INTO edge_trust VALUES (%s, %s)"
        " ON CONFLICT (edge_id) DO UPDATE SET fingerprints = excluded.fingerprints",
        [edge_id, fingerprints],
    )
    ours = trusted(db)
    if not any(each.fingerprint in fingerprints for each in ours):
        return TrustChanges()
    return TrustChanges(
        add=[each.certificate for each in ours if each.fingerprint not in fingerprints],
        remove=[each for each in _in_state(db, "retired") if each in fingerprints],
    )


def _new_authority(db: Connection, settings: Settings) -> Authority:
    """A site's PC is more easily stolen than a centre, so its authority gets only its own names."""
    is_on_site = db.execute("SELECT 1 FROM onsite_portal").fetchone()
    return Authority.new(own_names(settings) if is_on_site else ())


def _in_state(db: Connection, state: str) -> list[str]:
    rows = db.execute("SELECT fingerprint FROM tls_authorities WHERE state = %s", [state])
    return [row.fingerprint for row in rows]


def _add(db: Connection, authority: Authority, state: str) -> None:
    key = None if state == "former" else authority.key_pem
    db.execute(
        "INSERT INTO tls_authorities VALUES (%s, %s, %s, %s) ON CONFLICT (fingerprint) DO NOTHING",
        [authority.fingerprint, state, authority.pem, key],
    )
