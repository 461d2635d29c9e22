"""Connections to PostgreSQL, with the schema brought up to date first.

Connections commit each statement; work that belongs together says `with db.transaction()`.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import psycopg
from psycopg.rows import namedtuple_row
from psycopg_pool import ConnectionPool
from pydantic import Field
from pydantic_core import to_json

from pitlamp.errors import PitlampError
from pitlamp_services import migrations
from pitlamp_services.access import scoping
from pitlamp_services.embedded.lease import lease
from pitlamp_services.embedded.postgres import Postgres
from pitlamp_services.settings import Settings, load_settings

Connection: TypeAlias = psycopg.Connection[Any]
Pool: TypeAlias = ConnectionPool[Connection]
RowId = Annotated[int, Field(ge=1, lt=2**31)]

_OPTIONS: dict[str, Any] = {
    "autocommit": True,
    "row_factory": namedtuple_row,
    "connect_timeout": 10,
}


@contextmanager
def database_url(settings: Settings, *, create: bool = True) -> Iterator[str]:
    with server_url(settings, create=create) as url:
        yield _migrated(url)


@contextmanager
def server_url(settings: Settings, *, create: bool = True) -> Iterator[str]:
    """The configured server, or else the embedded one, which runs for as long as it is used."""
    if settings.database_url:
        yield settings.database_url
        return

    server = Postgres(settings.data_dir)
    if not create and not server.cluster.exists():
        raise PitlampError(f"there is no Pitlamp database in {settings.data_dir}; check --data-dir")
    with lease(server):
        yield server.url


def _migrated(url: str) -> str:
    with connect(url) as db:
        try:
            migrations.upgrade(db, url)
        except psycopg.OperationalError as error:
            raise PitlampError(
                f"the database failed while its schema was checked: {error}"
            ) from None
    return url


def connect(url: str) -> Connection:
    try:
        return psycopg.connect(url, **_OPTIONS)
    except psycopg.ProgrammingError:  # its text would repeat the URL, password and all
        raise PitlampError("the database URL must look like postgresql://user@host/name") from None
    except psycopg.OperationalError as error:
        raise PitlampError(f"cannot connect to the database: {error}") from None


@contextmanager
def operator_database(data_dir: Path | None, *, create: bool = False) -> Iterator[Connection]:
    """One transaction for a command. It sees everything."""
    with (
        database_url(load_settings(data_dir), create=create) as url,
        connect(url) as db,
        db.transaction(),
    ):
        name_the_operator(db)
        scoping.take_turn(db)
        yield db


def name_the_operator(db: Connection) -> None:
    """For the audit log, until the transaction ends."""
    db.execute(
        "SELECT set_config('pitlamp.actor', %s, true)", [f"command line (uid {os.getuid()})"]
    )


def connection_pool(url: str, size: int) -> Pool:
    return ConnectionPool(
        url,
        kwargs=_OPTIONS,
        min_size=1,
        max_size=size,
        timeout=10,
        reconnect_timeout=5,  # start again from short waits, to be back as soon as the server is
        check=ConnectionPool.check_connection,
        open=False,
    )


def as_json(rows: object) -> str:
    """For `json_to_recordset`: one parameter costs much less than an array for each column."""
    return to_json(rows).decode()


def one_row(db: Connection, query: str, values: Any = None) -> Any:
    """For a statement that always gives a row."""
    row = db.execute(query, values).fetchone()
    assert row is not None
    return row
