"""Installs the views of scoped.sql, and confines a transaction to them."""

import hashlib
from pathlib import Path
from typing import Any

import psycopg

_VIEWS = (Path(__file__).parent / "scoped.sql").read_text(encoding="utf-8")
_VERSION = hashlib.sha256(_VIEWS.encode()).hexdigest()

ACTING_USER = "nullif(current_setting('pitlamp.user_id', true), '')::integer"
"""SQL for the confined user's id; NULL for an operator's command."""

_ADMINISTRATION_LOCK = 0x7069746D


def install_views(db: psycopg.Connection[Any]) -> None:
    installed = db.execute("SELECT obj_description(to_regnamespace('scoped'), 'pg_namespace')")
    if installed.fetchone() != (_VERSION,):
        with db.transaction():
            db.execute("DROP SCHEMA IF EXISTS scoped CASCADE")
            db.execute(_VIEWS.encode())
            db.execute(f"COMMENT ON SCHEMA scoped IS '{_VERSION}'")


def confine(db: psycopg.Connection[Any], user_id: int) -> None:
    """Until the transaction ends, every table name means that user's view of it."""
    # The views make plans look costly, and compiling one takes longer than running it.
    db.execute(
        "SELECT set_config('search_path', 'scoped', true) AS path,"
        " set_config('pitlamp.user_id', %s, true) AS viewer, set_config('jit', 'off', true) AS jit",
        [str(user_id)],
    )


def take_turn(db: psycopg.Connection[Any]) -> None:
    """Administrative changes go one at a time, so none can slip past its author's revocation."""
    db.execute("SELECT pg_advisory_xact_lock(%s)", [_ADMINISTRATION_LOCK])
