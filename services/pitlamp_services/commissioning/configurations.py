"""Every version of each edge's configuration. None is ever changed or removed."""

import difflib
from datetime import datetime

from psycopg.rows import class_row
from pydantic import BaseModel, Field

from pitlamp.orders import Configuration, Standing
from pitlamp.profiles.assets import SiteConfig
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, one_row
from pitlamp_services.refusals import found


class Version(BaseModel):
    version: int
    author: str
    note: str
    created_at: datetime


class Pushed(BaseModel):
    version: int
    is_new: bool = Field(description="False if it means the same as the newest, which then stays.")
    diff: str


class History(BaseModel):
    versions: list[Version] = Field(description="Newest first. The edge should run the newest.")
    running_version: int | None = Field(description="None while it runs from its own file.")
    answered_version: int = Field(description="The last that the edge has taken or refused.")
    error: str | None = Field(description="Why it has refused that one.")


def push(db: Connection, edge_id: int, config: SiteConfig, note: str) -> Pushed:
    return _add(db, edge_id, config.canonical_text(), note)


def roll_back(db: Connection, edge_id: int, version: int) -> Pushed:
    """As a new version, so that the history says what ran when."""
    return _add(db, edge_id, get(db, edge_id, version).text, f"back to version {version}")


def _add(db: Connection, edge_id: int, text: str, note: str) -> Pushed:
    db.execute("SELECT FROM edges WHERE id = %s FOR NO KEY UPDATE", [edge_id])
    before = newest(db, edge_id) or Configuration(version=0, text="")
    if before.text == text:
        return Pushed(version=before.version, is_new=False, diff="")

    after = Configuration(version=before.version + 1, text=text)
    db.execute(
        "INSERT INTO configurations (edge_id, version, text, author, note)"
        " VALUES (%s, %s, %s, current_setting('pitlamp.actor'), %s)",
        [edge_id, after.version, text, note],
    )
    audit.record_at_edge(db, "configuration.changed", edge_id, version=after.version, note=note)
    return Pushed(version=after.version, is_new=True, diff=diff(before, after))


def newest(db: Connection, edge_id: int) -> Configuration | None:
    query = (
        "SELECT version, text FROM configurations WHERE edge_id = %s ORDER BY version DESC LIMIT 1"
    )
    return db.cursor(row_factory=class_row(Configuration)).execute(query, [edge_id]).fetchone()


def get(db: Connection, edge_id: int, version: int | None) -> Configuration:
    """The newest, if no version is named."""
    if version is None:
        return found(newest(db, edge_id), "configuration")
    query = "SELECT version, text FROM configurations WHERE edge_id = %s AND version = %s"
    cursor = db.cursor(row_factory=class_row(Configuration))
    return found(cursor.execute(query, [edge_id, version]).fetchone(), "version")


def diff_between(db: Connection, edge_id: int, old: int | None, new: int | None) -> str:
    """By default, the newest against the one before it."""
    after = get(db, edge_id, new)
    old = after.version - 1 if old is None else old
    return diff(get(db, edge_id, old) if old else Configuration(version=0, text=""), after)


def diff(before: Configuration, after: Configuration) -> str:
    old, new = before.text.splitlines(keepends=True), after.text.splitlines(keepends=True)
    titles = f"version {before.version}", f"version {after.version}"
    return "".join(difflib.unified_diff(old, new, *titles))


def history(db: Connection, edge_id: int) -> History:
    query = (
        "SELECT version, author, note, created_at FROM configurations"
        " WHERE edge_id = %s ORDER BY version DESC"
    )
    versions = db.cursor(row_factory=class_row(Version)).execute(query, [edge_id]).fetchall()
    standing = one_row(
        db,
        "SELECT running_version, answered_version, configuration_error AS error"
        " FROM edges WHERE id = %s",
        [edge_id],
    )
    return History(versions=versions, **standing._asdict())


def note_standing(db: Connection, edge_id: int, standing: Standing) -> None:
    db.execute(
        "UPDATE edges SET (running_version, answered_version, configuration_error) = (%s, %s, %s)"
        " WHERE id = %s",
        [standing.running_version, standing.answered_version, standing.error, edge_id],
    )
