"""Database roles that can read the `reporting` views, and nothing else."""

import re
import secrets

import psycopg
from psycopg import sql

from pitlamp.errors import PitlampError
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection

_NAME = re.compile(r"(?!pg_|(public|none)$)[a-z][a-z0-9_]{0,62}")

_ADD = """
    CREATE ROLE {role} LOGIN CONNECTION LIMIT 10 PASSWORD {verifier};
    COMMENT ON ROLE {role} IS {label};
    ALTER ROLE {role} SET search_path = reporting;
    ALTER ROLE {role} SET default_transaction_read_only = on;
    ALTER ROLE {role} SET statement_timeout = '60s';
    ALTER ROLE {role} SET idle_in_transaction_session_timeout = '60s';
    GRANT CONNECT ON DATABASE {database} TO {role};
    GRANT USAGE ON SCHEMA reporting TO {role};
    GRANT SELECT ON ALL TABLES IN SCHEMA reporting TO {role};
    ALTER DEFAULT PRIVILEGES IN SCHEMA reporting GRANT SELECT ON TABLES TO {role}
"""
_REMOVE = """
    ALTER DEFAULT PRIVILEGES IN SCHEMA reporting REVOKE ALL ON TABLES FROM {role};
    REVOKE ALL ON ALL TABLES IN SCHEMA reporting FROM {role};
    REVOKE ALL ON SCHEMA reporting FROM {role};
    REVOKE ALL ON DATABASE {database} FROM {role};
    DROP ROLE {role}
"""


def add(db: Connection, name: str) -> str:
    """Gives its new password. The server, and so its log, sees only a verifier."""
    if not _NAME.fullmatch(name):
        raise PitlampError(
            "a reader's name has up to 63 small letters, digits and underscores, starts with a "
            "letter, and is not `public`, `none` or `pg_…`"
        )
    password = secrets.token_urlsafe(24)
    verifier = db.pgconn.encrypt_password(password.encode(), name.encode(), b"scram-sha-256")
    try:
        _run(db, _ADD, name, verifier=verifier.decode(), label=_label(db))
    except psycopg.errors.DuplicateObject:
        raise PitlampError(f"the database server already has a role {name}") from None
    audit.record(db, "sql_reader.added", None, name=name)
    return password


def names(db: Connection) -> list[str]:
    query = "SELECT rolname FROM pg_roles WHERE shobj_description(oid, 'pg_authid') = %s ORDER BY 1"
    return [name for (name,) in db.execute(query, [_label(db)])]


def remove(db: Connection, name: str) -> None:
    if name not in names(db):
        raise PitlampError(f"there is no reader {name}; see `pitlamp admin sql-reader list`")
    try:
        _run(db, _REMOVE, name)
    except psycopg.errors.DependentObjectsStillExist as error:
        raise PitlampError(f"{name} was given more by hand: {error.diag.message_detail}") from None
    audit.record(db, "sql_reader.removed", None, name=name)


def _label(db: Connection) -> str:
    """Roles belong to the whole server, and only those with this comment are ours to drop."""
    return f"Reads the reporting views of {db.info.dbname}"


def _run(db: Connection, statements: str, name: str, **texts: str) -> None:
    role, database = sql.Identifier(name), sql.Identifier(db.info.dbname)
    try:
        db.execute(sql.SQL(statements).format(role=role, database=database, **texts))
    except psycopg.errors.InsufficientPrivilege:
        raise PitlampError(
            f"the role {db.info.user} may not manage roles; "
            f"have a superuser run: ALTER ROLE {db.info.user} CREATEROLE"
        ) from None
