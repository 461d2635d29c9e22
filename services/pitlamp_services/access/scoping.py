"""Installs the views of scoped.sql, and confines a transaction to them."""

import hashlib
from pathlib import Path
from typing import Any

import psycopg

_VIEWS = (Path(__file__).parent / "scoped.sql").read_text(encoding="utf-8")
_VERSION = hashlib.sha256(_VIEWS.encode()).hexdigest()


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
