"""Fills an empty install from a backup, in one transaction.

The migrations make the schema as it was when the backup was taken. The rows go in, and the later
migrations then treat them as they would have treated the original.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

import psycopg
from psycopg import sql
from psycopg.rows import namedtuple_row
from pydantic import ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp_services import migrations
from pitlamp_services.audit import log as audit
from pitlamp_services.backup import catalogue, schema_changes
from pitlamp_services.backup.catalogue import Contents, Table
from pitlamp_services.backup.container import Kind, Reader
from pitlamp_services.backup.progress import Progress, say
from pitlamp_services.database import Connection, connect, name_the_operator, one_row
from pitlamp_services.historian import timescale
from pitlamp_services.tls import authorities
from pitlamp_services.tls.certificates import Authority


def examine(reader: Reader) -> tuple[Contents, int]:
    """Reads the whole file. Gives also the number of rows."""
    progress = Progress("checking")
    try:
        contents = Contents.model_validate_json(next(reader.records(), (None, b""))[1])
        for table, rows in _pieces(reader):
            progress.passed(table, rows)
    except ValidationError as error:
        raise PitlampError(f"the backup cannot be read: {first_problem(error)}") from None
    if contents.schema_version not in migrations.versions():
        raise PitlampError(
            f"the backup has schema version {contents.schema_version}, which this release does "
            f"not know: restore it with Pitlamp {contents.release} or later"
        )
    return contents, progress.rows


def restore(url: str, reader: Reader, contents: Contents) -> None:
    with connect(url) as guard:
        guard.execute("SELECT pg_advisory_lock(%s)", [migrations.MIGRATION_LOCK])
        stored = migrations.stored_version(guard)
        try:
            with migrations.migrating(url) as (db, migrate_to):
                _restore_within(db, migrate_to, stored, reader, contents)
        except psycopg.Error as error:
            raise PitlampError(f"cannot restore, and the database is unchanged: {error}") from None
        migrations.upgrade(guard, url)


def _restore_within(
    db: Connection,
    migrate_to: migrations.MigrateTo,
    stored: str | None,
    reader: Reader,
    contents: Contents,
) -> None:
    db.row_factory = namedtuple_row
    catalogue.prepare_session(db)
    before = catalogue.tables(db)
    if stored is not None:
        _require_empty(db, before)
        if stored > contents.schema_version:
            schema_changes.drop_everything(db)
    migrate_to(contents.schema_version)

    if contents.schema_version == migrations.versions()[-1]:
        timescale.adopt_if_present(db)  # now, or every sample would be written twice
    _fill(db, reader, contents)
    migrate_to("head")

    if stored is not None and stored > contents.schema_version:
        _require_nothing_lost(db, before)
    if contents.authority:
        authorities.inherit(db, Authority.from_pem(contents.authority.encode()))
    schema_changes.refresh_what_is_derived(db)
    name_the_operator(db)
    audit.record(db, "backup.restored", None, made_at=contents.made_at, release=contents.release)


def _require_empty(db: Connection, tables: list[Table]) -> None:
    """All that people put into a centre hangs on a customer or a user."""
    roots = [table for table in tables if table.name in ("organisations", "users")]
    catalogue.lock(db, roots, "SHARE")
    for table in roots:
        if db.execute(sql.SQL("SELECT 1 FROM {} LIMIT 1").format(table.identifier)).fetchone():
            raise PitlampError(
                f"this install is not empty: it has {table.name}. "
                "Restore into a new data folder, or a new database"
            )


def _require_nothing_lost(db: Connection, before: list[Table]) -> None:
    if lost := set(map(str, before)) - set(map(str, catalogue.tables(db))):
        raise PitlampError(
            f"this database has tables that are not Pitlamp's: {', '.join(sorted(lost))}. "
            "Restore a backup from an earlier release into a database of its own"
        )


def _fill(db: Connection, reader: Reader, contents: Contents) -> None:
    present, progress = set(map(str, catalogue.tables(db))), Progress("restoring")
    with schema_changes.references_and_triggers_aside(db):
        for table in contents.tables:
            if str(table) in present:  # migrations seed some, such as the tiers
                db.execute(sql.SQL("DELETE FROM {}").format(table.identifier))
            else:
                say(f"Left out: the table {table}, which is not Pitlamp's")

        for table, pieces in groupby(_pieces(reader), itemgetter(0)):
            if str(table) in present:
                _copy_in(db, table, map(itemgetter(1), pieces), progress)
        say("checking references")

    for sequence in contents.sequences:
        query = "SELECT setval(to_regclass(%s), %s)"
        one_row(db, query, [sequence.identifier.as_string(db), sequence.value])


def _copy_in(db: Connection, table: Table, pieces: Iterable[bytes], progress: Progress) -> None:
    query = sql.SQL("COPY {} ({}) FROM STDIN").format(table.identifier, table.column_list)
    with db.cursor().copy(query) as copy:
        for rows in pieces:
            copy.write(rows)
            progress.passed(table, rows)


def _pieces(reader: Reader) -> Iterator[tuple[Table, bytes]]:
    table = None
    for kind, content in reader.records():
        if kind is Kind.TABLE:
            table = Table.model_validate_json(content)
        elif kind is Kind.ROWS and table:
            yield table, content
