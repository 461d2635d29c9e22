"""Copies every table out of one snapshot, while the centre runs."""

from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version

from psycopg import sql

from pitlamp.errors import PitlampError
from pitlamp_services import migrations
from pitlamp_services.backup import catalogue
from pitlamp_services.backup.catalogue import Contents, Table
from pitlamp_services.backup.container import RECORD_BYTES, Kind, Writer
from pitlamp_services.backup.progress import Progress
from pitlamp_services.database import Connection
from pitlamp_services.tls.certificates import Authority


def save(db: Connection, writer: Writer, authority: Authority | None = None) -> int:
    """Gives the number of rows."""
    catalogue.prepare_session(db)
    if migrations.stored_version(db) is None:
        raise PitlampError("this database holds no Pitlamp centre; check PITLAMP_DATABASE_URL")
    tables, progress = catalogue.tables(db), Progress("saving")

    with db.transaction():
        db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        # Before the snapshot: truncating, which compressing a chunk does, would hide rows from it.
        catalogue.lock(db, tables, "ACCESS SHARE")
        if catalogue.tables(db) != tables:
            raise PitlampError("the database was being migrated; try again")

        contents = Contents(
            made_at=datetime.now(UTC),
            release=version("pitlamp"),
            schema_version=str(migrations.stored_version(db)),
            tables=tables,
            sequences=catalogue.sequences(db),
            authority=authority.key_pem + authority.pem if authority else None,
        )
        writer.add(Kind.CONTENTS, contents.model_dump_json().encode())
        for table in tables:
            writer.add(Kind.TABLE, table.model_dump_json().encode())
            for rows in _pieces_of(db, table):
                writer.add(Kind.ROWS, rows)
                progress.passed(table, rows)
    writer.add(Kind.END)
    return progress.rows


def _pieces_of(db: Connection, table: Table) -> Iterator[bytes]:
    """As text, since the binary form of some types holds numbers that differ between servers."""
    query = sql.SQL("COPY (SELECT {} FROM {}) TO STDOUT").format(
        table.column_list, table.identifier
    )
    pending = bytearray()
    with db.cursor().copy(query) as copy:
        for row in copy:
            pending += row
            while len(pending) >= RECORD_BYTES:
                yield bytes(pending[:RECORD_BYTES])
                del pending[:RECORD_BYTES]
    if pending:
        yield bytes(pending)
