"""The schema's versions. Each file in versions/ starts with its number, and is never edited."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import psycopg

from pitlamp.errors import PitlampError
from pitlamp_services.access import scoping
from pitlamp_services.historian import timescale

_FOLDER = Path(__file__).parent
MIGRATION_LOCK = 0x7069746C  # any number that nothing else locks

MigrateTo = Callable[[str], None]


def versions() -> list[str]:
    return sorted(path.name[:4] for path in (_FOLDER / "versions").glob("[0-9]*.py"))


def upgrade(db: psycopg.Connection[Any], url: str) -> None:
    """Safe to call from many processes at once, and quick when there is nothing to do."""
    db.execute("SELECT pg_advisory_lock(%s)", [MIGRATION_LOCK])
    try:
        stored = stored_version(db)
        if stored is not None and stored not in versions():
            raise PitlampError(
                f"the database has schema version {stored}, and this release knows up to "
                f"{versions()[-1]}: install the newer Pitlamp again"
            )
        if stored != versions()[-1]:
            migrate(url, "head")
        timescale.adopt_if_present(db)
        scoping.install_views(db)
    finally:
        if not db.closed:
            db.execute("SELECT pg_advisory_unlock(%s)", [MIGRATION_LOCK])


def migrate(url: str, version: str) -> None:
    with migrating(url) as (_, migrate_to):
        migrate_to(version)


@contextmanager
def migrating(url: str) -> Iterator[tuple[psycopg.Connection[Any], MigrateTo]]:
    """One transaction, in which a restore does its own work between migrations."""
    # These take a third of a second to import, and are needed only after an upgrade.
    import sqlalchemy
    from alembic import command
    from alembic.config import Config

    db = psycopg.connect(url)
    engine = sqlalchemy.create_engine(
        "postgresql+psycopg://", creator=lambda: db, poolclass=sqlalchemy.NullPool
    )
    try:
        with engine.begin() as connection:
            # The views hold no data, and would pin the columns that they show.
            connection.exec_driver_sql("DROP SCHEMA IF EXISTS scoped CASCADE")
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
            yield db, partial(command.upgrade, config)
    except sqlalchemy.exc.DBAPIError as error:
        raise PitlampError(
            f"cannot migrate the database, which is unchanged: {error.orig}"
        ) from None


def stored_version(db: psycopg.Connection[Any]) -> str | None:
    try:
        row = db.execute("SELECT version_num FROM schema_version").fetchone()
    except psycopg.errors.UndefinedTable:
        return None
    return str(row[0]) if row else None
