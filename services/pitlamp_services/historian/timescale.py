"""The one module that knows whether TimescaleDB is there. Queries are the same either way."""

import json
import logging
import sys
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import psycopg
from psycopg import sql

log = logging.getLogger(__name__)

_Connection = psycopg.Connection[Any]

_SEGMENTS = {"samples": "point_id", "rollups": "point_id, seconds"}
"""Each hypertable, and what the rows of one compressed batch have in common."""

_PAGES_AT_A_TIME = 5000
_SECONDS_BETWEEN_REPORTS = 2
# More than a chunk's indexes and a row can need, so a chunk that has been shrunk stays as it is.
_ROOM_FOR_A_CHUNK, _ROOM_FOR_A_ROW = 256 * 1024, 1000

# TimescaleDB's own policy packs 1,000 rows together, and takes no other number. Larger batches
# share a dictionary, and leave fewer part-filled pages: the samples take a quarter less.
_COMPRESS = """
CREATE OR REPLACE PROCEDURE compress_history(job_id integer, config jsonb) LANGUAGE plpgsql AS $$
DECLARE
    chunk regclass;
BEGIN
    FOR chunk IN
        SELECT show_chunks(hypertable, older_than => (config ->> 'after')::interval)
        FROM unnest('{samples, rollups}'::regclass[]) AS hypertable
    LOOP
        PERFORM set_config(name, least(max_val::int, (config ->> 'rows')::int)::text, true)
        FROM pg_settings WHERE name = 'timescaledb.compression_batch_size_limit';
        SET LOCAL client_min_messages = error;
        PERFORM compress_chunk(chunk, if_not_compressed => true);
        COMMIT;
    END LOOP;
END $$
"""


def adopt_if_present(db: _Connection) -> None:
    """Make hypertables with a columnstore, as far as the server can. Rows are kept."""
    if not _is_loaded(db):
        return
    try:
        if plain := [table for table in _SEGMENTS if not is_hypertable(db, table)]:
            with db.transaction():
                db.execute("CREATE EXTENSION IF NOT EXISTS timescaledb")
                for table in plain:
                    _make_hypertable(db, table)
        if uncompressed := [table for table in _SEGMENTS if _lacks_columnstore(db, table)]:
            with db.transaction():
                _add_columnstore(db, uncompressed)
    except psycopg.errors.InsufficientPrivilege:
        log.warning("TimescaleDB is unused: have a superuser run CREATE EXTENSION timescaledb")
    except psycopg.errors.DiskFull:
        log.warning("TimescaleDB is unused: the database's disk has no room to move the samples")


def is_hypertable(db: _Connection, table: str = "samples") -> bool:
    is_installed = db.execute("SELECT 1 FROM pg_extension WHERE extname = 'timescaledb'").fetchone()
    query = "SELECT 1 FROM timescaledb_information.hypertables WHERE hypertable_name = %s"
    return bool(is_installed and db.execute(query, [table]).fetchone())


def allow_large_changes(db: _Connection) -> None:
    """Until the transaction ends. Otherwise it may unpack only 100,000 compressed rows."""
    db.execute("SET LOCAL timescaledb.max_tuples_decompressed_per_dml_transaction = 0")


def shrink_chunks(db: _Connection, before: datetime) -> Iterator[None]:
    """Rewrite, one a step, those that retention has thinned: no new rows will fill their holes."""
    if not is_hypertable(db):
        return
    chunks = db.execute(
        """
        SELECT chunk_schema, chunk_name, total_bytes FROM timescaledb_information.chunks
        JOIN chunks_detailed_size('samples') USING (chunk_schema, chunk_name)
        WHERE range_end <= %s AND total_bytes > %s ORDER BY range_start
        """,
        [before, _ROOM_FOR_A_CHUNK],
    ).fetchall()
    for schema, name, size in chunks:
        chunk, rows = sql.Identifier(schema, name), (size - _ROOM_FOR_A_CHUNK) // _ROOM_FOR_A_ROW
        has_more = sql.SQL("SELECT 1 FROM {} OFFSET {} LIMIT 1").format(chunk, rows)
        if not db.execute(has_more).fetchone():
            db.execute(sql.SQL("VACUUM (FULL, SKIP_LOCKED) {}").format(chunk))
            yield


def _is_loaded(db: _Connection) -> bool:
    # The loader defines this setting, and any role may see it; shared_preload_libraries it may not.
    query = "SELECT 1 FROM pg_settings WHERE name = 'timescaledb.disable_load'"
    return db.execute(query).fetchone() is not None


def _make_hypertable(db: _Connection, table: str) -> None:
    """TimescaleDB can move the rows itself, but says nothing for however many hours that takes.

    They go out and back in, so that the table stays the one that views and grants refer to.
    """
    db.execute(f"LOCK TABLE {table}")
    db.execute(f"CREATE TEMPORARY TABLE moving (LIKE {table})")
    _copy(db, table, "moving", f"{table}, step 1 of 2")
    db.execute(f"TRUNCATE {table}")
    db.execute(
        f"SELECT create_hypertable('{table}', by_range('time', INTERVAL '7 days'),"
        " create_default_indexes => false)"
    )
    _copy(db, "moving", table, f"{table}, step 2 of 2")
    db.execute("DROP TABLE moving")


def _copy(db: _Connection, source: str, target: str, step: str) -> None:
    size = "SELECT pg_relation_size(%s) / current_setting('block_size')::int"
    [(pages,)] = db.execute(size, [source])
    rows, next_report = 0, 0.0
    for first in range(0, pages, _PAGES_AT_A_TIME):
        end = min(first + _PAGES_AT_A_TIME, pages)
        rows += db.execute(
            f"INSERT INTO {target} SELECT * FROM {source} WHERE ctid >= %s AND ctid < %s",
            [f"({first},0)", f"({end},0)"],
            prepare=False,
        ).rowcount
        if end == pages or time.monotonic() >= next_report:
            _report(f"Moving to TimescaleDB: {step}: {end / pages:.0%}, {rows:,} rows")
            next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS


def _report(progress: str) -> None:
    """Any command may be the one that finds TimescaleDB, and only services keep a log."""
    if log.isEnabledFor(logging.INFO):
        log.info("%s", progress)
    else:
        print(progress, file=sys.stderr)


def _lacks_columnstore(db: _Connection, table: str) -> bool:
    """The Apache-licensed edition has none to add."""
    query = """
        SELECT 1 FROM timescaledb_information.hypertables WHERE hypertable_name = %s
            AND NOT compression_enabled AND current_setting('timescaledb.license') = 'timescale'
    """
    return db.execute(query, [table]).fetchone() is not None


def _add_columnstore(db: _Connection, tables: list[str]) -> None:
    for table in tables:
        db.execute(
            f"ALTER TABLE {table} SET (timescaledb.enable_columnstore,"
            f" timescaledb.segmentby = '{_SEGMENTS[table]}', timescaledb.orderby = 'time')"
        )
    db.execute(_COMPRESS)
    # The job outlives the table, as when a restore has started the schema again.
    db.execute(
        "SELECT delete_job(job_id) FROM timescaledb_information.jobs"
        " WHERE proc_name = 'compress_history'"
    )
    db.execute(
        "SELECT add_job('compress_history', INTERVAL '6 hours', config => %s::jsonb,"
        " initial_start => now() + INTERVAL '1 hour')",
        [json.dumps({"after": "2 days", "rows": 32_000})],
    )
