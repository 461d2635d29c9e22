"""What a restore does to the schema, all within its transaction. None of it needs a superuser."""

from collections.abc import Iterator
from contextlib import contextmanager

from pitlamp_services.backup.catalogue import OUR_RELATIONS, OUR_SCHEMAS, is_no_extensions
from pitlamp_services.database import Connection


@contextmanager
def references_and_triggers_aside(db: Connection) -> Iterator[None]:
    """Rows can then come in any order, and set nothing off. References are checked at the end."""
    pairs = db.execute(
        f"""
        SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS before,
            format('ALTER TABLE %s ADD CONSTRAINT %I %s',
                   conrelid::regclass, conname, pg_get_constraintdef(oid)) AS after
        FROM pg_constraint
        WHERE contype = 'f' AND conparentid = 0
            AND conrelid IN (SELECT oid FROM ({OUR_RELATIONS}) AS ours)
        UNION ALL
        SELECT format('DROP TRIGGER %I ON %s', tgname, tgrelid::regclass),
            pg_get_triggerdef(pg_trigger.oid)
        FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
        WHERE NOT tgisinternal AND tgenabled = 'O' AND {is_no_extensions("pg_proc")}
            AND tgrelid IN (SELECT oid FROM ({OUR_RELATIONS}) AS ours)
        """
    ).fetchall()
    for pair in pairs:
        db.execute(pair.before)
    yield
    for pair in pairs:
        db.execute(pair.after)


def drop_everything(db: Connection) -> None:
    """But for extensions, and the schemas that hold one or that are the default."""
    _run_each(
        db,
        f"""
        SELECT format('DROP SCHEMA IF EXISTS %I CASCADE', nspname) FROM pg_namespace
        WHERE oid IN ({OUR_SCHEMAS}) AND nspname NOT IN ('public', current_schema())
            AND oid NOT IN (SELECT extnamespace FROM pg_extension)
        """,
    )
    for kinds, word in (
        ("rp", "TABLE"),
        ("v", "VIEW"),
        ("m", "MATERIALIZED VIEW"),
        ("S", "SEQUENCE"),
    ):
        _run_each(
            db,
            f"SELECT format('DROP {word} IF EXISTS %s CASCADE', oid::regclass)"
            f" FROM ({OUR_RELATIONS}) AS ours WHERE strpos('{kinds}', relkind::text) > 0",
        )
    _run_each(
        db,
        f"""
        SELECT format('DROP TYPE IF EXISTS %s CASCADE', pg_type.oid::regtype)
        FROM pg_type LEFT JOIN pg_class ON pg_class.oid = typrelid
        WHERE typnamespace IN ({OUR_SCHEMAS}) AND {is_no_extensions("pg_type")}
            AND (typtype IN ('d', 'e', 'r') OR relkind = 'c')
        """,
    )
    _run_each(
        db,
        f"""
        SELECT format('DROP ROUTINE IF EXISTS %s CASCADE', oid::regprocedure) FROM pg_proc
        WHERE pronamespace IN ({OUR_SCHEMAS}) AND {is_no_extensions("pg_proc")}
        """,
    )


def refresh_what_is_derived(db: Connection) -> None:
    _run_each(
        db,
        f"""
        SELECT CASE relkind WHEN 'm' THEN 'REFRESH MATERIALIZED VIEW ' ELSE 'ANALYZE ' END
            || oid::regclass
        FROM ({OUR_RELATIONS}) AS ours WHERE relkind IN ('r', 'p', 'm') ORDER BY oid
        """,
    )


def _run_each(db: Connection, statements: str) -> None:
    for (statement,) in db.execute(statements).fetchall():
        db.execute(statement)
