"""The one module that knows whether TimescaleDB is there. Queries are the same either way."""

import logging
from typing import Any

import psycopg

log = logging.getLogger(__name__)


def adopt_if_present(db: psycopg.Connection[Any]) -> None:
    """Make `samples` a hypertable if the server has the extension loaded. Rows are kept."""
    if not _is_loaded(db) or is_hypertable(db):
        return
    try:
        with db.transaction():
            db.execute("CREATE EXTENSION IF NOT EXISTS timescaledb")
            db.execute(
                "SELECT create_hypertable('samples', by_range('time', INTERVAL '7 days'),"
                " create_default_indexes => false, migrate_data => true)"
            )
    except psycopg.errors.InsufficientPrivilege:
        log.warning("TimescaleDB is unused: have a superuser run CREATE EXTENSION timescaledb")


def is_hypertable(db: psycopg.Connection[Any]) -> bool:
    is_installed = db.execute("SELECT 1 FROM pg_extension WHERE extname = 'timescaledb'").fetchone()
    query = "SELECT 1 FROM timescaledb_information.hypertables WHERE hypertable_name = 'samples'"
    return bool(is_installed and db.execute(query).fetchone())


def _is_loaded(db: psycopg.Connection[Any]) -> bool:
    # The loader defines this setting, and any role may see it; shared_preload_libraries it may not.
    query = "SELECT 1 FROM pg_settings WHERE name = 'timescaledb.disable_load'"
    return db.execute(query).fetchone() is not None
