"""Who is in the fleet."""

from datetime import datetime
from zoneinfo import available_timezones

from psycopg.rows import class_row
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.model import Name
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.refusals import RefusalError, found, invalid


class Organisation(BaseModel):
    id: int
    name: str


class Site(BaseModel):
    id: int
    name: str
    organisation_id: int
    organisation: str
    zone: str = Field(description="Its time zone, such as Europe/London.")


class Edge(BaseModel):
    id: int
    name: str
    site_id: int
    site: str
    enrolment: str = Field(description="`awaited`, `enrolled` or `revoked`.")
    last_contact_at: datetime | None
    clock_error: float | None = Field(description="Seconds by which the edge's clock is ahead.")
    batches_set_aside: int
    backlog: int | None = Field(description="Samples that it had yet to send, at its last contact.")
    free_disk_percent: float | None = Field(description="Of the disk that holds its spool.")
    lost_samples: int = Field(description="Dropped from its spool, or damaged there, in all.")
    damaged_files: int = Field(description="Files that it has set aside as damaged.")
    version: str | None = Field(description="The release of Pitlamp that it runs.")
    is_away: bool = Field(description="Whether it has missed its reports.")
    is_cloned: bool = Field(description="Whether a second PC has used its key in the last hour.")
    misdated: list[tuple[datetime, datetime]] = Field(
        description="Periods, by its own clock, that it dated over two minutes wrongly."
    )
    was_misdated_lately: bool = Field(description="Whether one of them came in the last week.")


_UNKNOWN_TO_BROWSERS = {"localtime", "Factory"}
_SITES = """
    SELECT sites.id, sites.name, zone, organisation_id, organisations.name AS organisation
    FROM sites JOIN organisations ON organisations.id = organisation_id
"""

_EDGES = """
    SELECT edges.id, edges.name, site_id, sites.name AS site, last_contact_at, clock_error,
        backlog, free_disk_percent, lost_samples, damaged_files, agent_version AS version,
        coalesce(last_contact_at < now() - current_for, true) AS is_away,
        (clone_seen_at > now() - interval '1 hour') IS TRUE AS is_cloned,
        ARRAY(SELECT ARRAY[lower(period), upper(period)] FROM unnest(misdated) AS period)
            AS misdated,
        (misdated_at > now() - interval '7 days') IS TRUE AS was_misdated_lately,
        (SELECT CASE WHEN count(*) = 0 THEN 'awaited'
                     WHEN bool_or(revoked_at IS NULL) THEN 'enrolled' ELSE 'revoked' END
         FROM edge_keys WHERE edge_id = edges.id) AS enrolment,
        (SELECT count(*) FROM inbox
         WHERE state = 'set_aside' AND edge_id = edges.id) AS batches_set_aside
    FROM edges JOIN sites ON sites.id = site_id
"""


def checked_name(name: str) -> str:
    try:
        return TypeAdapter[str](Name).validate_python(name.strip())
    except ValidationError as error:
        raise invalid(f"{name!r} cannot be a name: {first_problem(error)}") from None


def ensure_site(db: Connection, organisation: str, name: str) -> Site:
    """The site of this name, made together with its organisation if need be."""
    organisation, name = checked_name(organisation), checked_name(name)
    with db.transaction():
        db.execute(
            "INSERT INTO organisations (name) VALUES (%s) ON CONFLICT DO NOTHING", [organisation]
        )
        added = db.execute(
            "INSERT INTO sites (organisation_id, name)"
            " SELECT id, %s FROM organisations WHERE name = %s ON CONFLICT DO NOTHING",
            [name, organisation],
        )
        site = site_named(db, name)
        if site.organisation != organisation:
            raise RefusalError(409, "name_taken", f"{site.organisation} has a site named {name!r}")
        if added.rowcount:
            audit.record_at_site(db, "site.added", site.id)
    return site


def set_zone(db: Connection, site_id: int, zone: str) -> Site:
    if zone not in available_timezones() - _UNKNOWN_TO_BROWSERS:
        raise invalid(f"{zone!r} is no time zone; write it as Europe/London")
    db.execute("UPDATE sites SET zone = %s WHERE id = %s", [zone, site_id])
    audit.record_at_site(db, "site.changed", site_id, zone=zone)
    return get_site(db, site_id)


def ensure_edge(db: Connection, site: Site, name: str) -> Edge:
    name = checked_name(name)
    db.execute(
        "INSERT INTO edges (site_id, name) VALUES (%s, %s) ON CONFLICT DO NOTHING", [site.id, name]
    )
    return edge_named(db, site, name)


def all_organisations(db: Connection) -> list[Organisation]:
    query = "SELECT id, name FROM organisations ORDER BY name"
    return db.cursor(row_factory=class_row(Organisation)).execute(query).fetchall()


def find_organisation(db: Connection, organisation_id: int) -> Organisation | None:
    return next((each for each in all_organisations(db) if each.id == organisation_id), None)


def organisation_named(db: Connection, name: str) -> Organisation:
    for organisation in all_organisations(db):
        if organisation.name == name:
            return organisation
    raise PitlampError(f"there is no organisation named {name!r}: see `pitlamp admin site list`")


def all_sites(db: Connection) -> list[Site]:
    query = f"{_SITES} ORDER BY organisations.name, sites.name"
    return db.cursor(row_factory=class_row(Site)).execute(query).fetchall()


def find_site(db: Connection, site_id: int) -> Site | None:
    query = f"{_SITES} WHERE sites.id = %s"
    return db.cursor(row_factory=class_row(Site)).execute(query, [site_id]).fetchone()


def get_site(db: Connection, site_id: int) -> Site:
    return found(find_site(db, site_id), "site")


def site_named(db: Connection, name: str) -> Site:
    query = f"{_SITES} WHERE sites.name = %s"
    site = db.cursor(row_factory=class_row(Site)).execute(query, [name]).fetchone()
    if site is None:
        raise PitlampError(f"there is no site named {name!r}: see `pitlamp admin site list`")
    return site


def edges_of(db: Connection, site: Site) -> list[Edge]:
    return edges_at(db, [site.id])


def edges_at(db: Connection, site_ids: list[int]) -> list[Edge]:
    query = f"{_EDGES} WHERE site_id = ANY(%s) ORDER BY edges.name"
    return db.cursor(row_factory=class_row(Edge)).execute(query, [site_ids]).fetchall()


def get_edge(db: Connection, edge_id: int) -> Edge:
    cursor = db.cursor(row_factory=class_row(Edge))
    return found(cursor.execute(f"{_EDGES} WHERE edges.id = %s", [edge_id]).fetchone(), "edge")


def edge_named(db: Connection, site: Site, name: str) -> Edge:
    for edge in edges_of(db, site):
        if edge.name == name:
            return edge
    raise PitlampError(f"{site.name} has no edge named {name!r}: see `pitlamp admin edge list`")


def chosen_edge(db: Connection, site_name: str, name: str | None) -> Edge:
    """The one of that name, or else the site's only one."""
    site = site_named(db, site_name)
    edges = [edge_named(db, site, name)] if name else edges_of(db, site)
    if len(edges) != 1:
        names = (
            ", ".join(edge.name for edge in edges)
            or "it has none yet; see `pitlamp admin edge add`"
        )
        raise PitlampError(f"say which edge of {site.name} with --edge: {names}")
    return edges[0]


def installation_id(db: Connection) -> str:
    return str(one_row(db, "SELECT id FROM installation").id)
