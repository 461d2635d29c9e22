"""What a database holds, by PostgreSQL's own catalogue: no table is named here."""

from psycopg import sql
from pydantic import AwareDatetime, BaseModel

from pitlamp_services.database import Connection

_NO_EXTENSIONS = """
    NOT EXISTS (SELECT FROM pg_depend WHERE classid = '{0}'::regclass AND objid = {0}.oid
                AND deptype = 'e')
"""


def is_no_extensions(catalogue: str) -> str:
    """SQL: this row of the catalogue is no part of an extension."""
    return _NO_EXTENSIONS.format(catalogue)


OUR_SCHEMAS = f"""
    SELECT oid FROM pg_namespace
    WHERE nspname !~ '^(pg_|information_schema$)' AND {is_no_extensions("pg_namespace")}
"""
# A partition's or a chunk's rows go through its parent, which also unpacks compressed ones.
OUR_RELATIONS = f"""
    SELECT pg_class.oid, nspname, relname, relkind
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relnamespace IN ({OUR_SCHEMAS}) AND {is_no_extensions("pg_class")}
        AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = pg_class.oid)
"""


class Relation(BaseModel):
    namespace: str
    name: str

    @property
    def identifier(self) -> sql.Identifier:
        return sql.Identifier(self.namespace, self.name)

    def __str__(self) -> str:
        return self.name if self.namespace == "public" else f"{self.namespace}.{self.name}"


class Table(Relation):
    columns: list[str]

    @property
    def column_list(self) -> sql.Composed:
        return sql.SQL(", ").join(map(sql.Identifier, self.columns))


class Counter(Relation):
    """A sequence that has been used."""

    value: int


class Contents(BaseModel):
    made_at: AwareDatetime
    release: str
    schema_version: str
    tables: list[Table]
    sequences: list[Counter]
    authority: str | None = None
    """The key and certificate in the data folder, if it has them."""


def tables(db: Connection) -> list[Table]:
    rows = db.execute(
        f"""
        SELECT nspname, relname, array(
            SELECT attname::text FROM pg_attribute
            WHERE attrelid = ours.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
            ORDER BY attnum
        )
        FROM ({OUR_RELATIONS}) AS ours WHERE relkind IN ('r', 'p') ORDER BY nspname, relname
        """
    )
    return [Table(namespace=schema, name=name, columns=columns) for schema, name, columns in rows]


def sequences(db: Connection) -> list[Counter]:
    rows = db.execute(
        f"""
        SELECT nspname, relname, last_value
        FROM ({OUR_RELATIONS}) AS ours
            JOIN pg_sequences ON (schemaname, sequencename) = (nspname, relname)
        WHERE last_value IS NOT NULL ORDER BY nspname, relname
        """
    )
    return [Counter(namespace=schema, name=name, value=value) for schema, name, value in rows]


def lock(db: Connection, which: list[Table], mode: str) -> None:
    if which:
        names = sql.SQL(", ").join(table.identifier for table in which)
        db.execute(sql.SQL("LOCK {} IN {} MODE").format(names, sql.SQL(mode)))


def prepare_session(db: Connection) -> None:
    """Text that every server reads back exactly, and no limit on the time."""
    db.execute(
        "SET client_encoding = UTF8; SET DateStyle = ISO; SET IntervalStyle = postgres;"
        " SET TimeZone = UTC; SET extra_float_digits = 3; SET row_security = off;"
        " SET statement_timeout = 0; SET idle_in_transaction_session_timeout = 0"
    )
