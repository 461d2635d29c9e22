import io
import math
import re
from contextlib import ExitStack
from uuid import uuid4

import httpx2
import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from pitlamp.errors import PitlampError
from pitlamp_services import migrations
from pitlamp_services.backup import restoring, saving
from pitlamp_services.backup.container import Kind, Reader, Writer
from pitlamp_services.database import connect
from pitlamp_services.embedded.lease import lease
from pitlamp_services.embedded.postgres import Postgres
from pitlamp_services.fleet import registry
from pitlamp_services.historian import timescale
from pitlamp_services.ingest.sweep import sweep_one
from pitlamp_services.tls.certificates import Authority
from tests.support.batches import sample
from tests.support.fleet import stocked_site
from tests.support.operating import run_admin
from tests.support.people import Person
from tests.support.postgres import Databases
from tests.support.processes import pitlamp
from tests.support.serving import serving

pytestmark = pytest.mark.deploy

# What later migrations may bring: another schema, types, a cycle, triggers and derived columns.
NOVELTIES = """
CREATE SCHEMA "Odd one";
CREATE TYPE "Odd one".mood AS ENUM ('calm', 'tab\tbed');
CREATE TABLE "Odd one"."a ""b" (
    id serial PRIMARY KEY, other int, moods "Odd one".mood[], span interval, blob bytea,
    twice int GENERATED ALWAYS AS (id * 2) STORED
);
CREATE TABLE parted (id int PRIMARY KEY, back int REFERENCES "Odd one"."a ""b")
    PARTITION BY RANGE (id);
CREATE TABLE parted_low PARTITION OF parted FOR VALUES FROM (0) TO (9);
ALTER TABLE "Odd one"."a ""b" ADD FOREIGN KEY (other) REFERENCES parted;
"""
NOVEL_ROWS = """
INSERT INTO "Odd one"."a ""b" (moods, span, blob)
    VALUES ('{calm,"tab\tbed"}', '-1 day 2 hours', convert_to(repeat(E'\\\\.\\n', 400000), 'UTF8'));
INSERT INTO parted VALUES (3, 1);
UPDATE "Odd one"."a ""b" SET other = 3;
CREATE TRIGGER no_news BEFORE INSERT ON parted EXECUTE FUNCTION refuse_change();
"""


def everything_in(url):
    """By another way than the backup's. A restore's own entry in the audit log is left out."""
    with connect(url) as db:
        names = db.execute(
            "SELECT format('%I.%I', schemaname, tablename) FROM pg_tables"
            " WHERE schemaname !~ '^(pg_|information_schema|_timescaledb)'"
        ).fetchall()
        rows = "SELECT t::text FROM {} AS t WHERE t::text !~ 'backup.restored' ORDER BY 1"
        return {name: [r[0] for r in db.execute(rows.format(name))] for (name,) in names}


def guards_in(url):
    with connect(url) as db:
        return db.execute(
            "SELECT conrelid::regclass || pg_get_constraintdef(oid) FROM pg_constraint"
            " WHERE connamespace = 'public'::regnamespace AND conparentid = 0"
            " UNION SELECT pg_get_triggerdef(oid) FROM pg_trigger"
            " WHERE NOT tgisinternal AND tgrelid::regclass::text !~ '^_timescaledb' ORDER BY 1"
        ).fetchall()


@pytest.fixture
def new_url(databases):
    with ExitStack() as stack:
        yield lambda *template: databases.url(stack.enter_context(databases.new(*template)))


def test_a_restored_centre_is_the_same_and_everybody_gets_in(
    db, database_url, admin, edge, drain, waker, tmp_path
):
    stocked_site(db, "Kohle GmbH", "Grube Süd")
    edge.deliver(sample("p", 1, 0.1 + 0.2), sample("p", 2, math.ulp(0)))
    drain()
    edge.deliver(sample("p", 3, 3))  # it still waits in the inbox
    db.execute("DELETE FROM tiers WHERE id NOT IN (SELECT tier_id FROM subscriptions)")
    authority = run_admin(database_url, "ca").stdout
    evidence_key = run_admin(database_url, "evidence", "key").stdout

    file, secret = tmp_path / "centre.backup", tmp_path / "secret"
    secret.write_text("Glück auf, der Steiger kommt\n")
    said = run_admin(database_url, "backup", file, "--passphrase-file", secret).stderr
    assert "rows so far" in said
    assert file.stat().st_mode & 0o777 == 0o600
    original = everything_in(database_url)
    edge.deliver(sample("p", 4, 4))  # too late for the backup

    secret.write_text("Glu\N{COMBINING DIAERESIS}ck auf, der Steiger kommt\r\n", "utf-16")
    server = Postgres(tmp_path / "new")
    with lease(server):
        pitlamp(
            "admin", "restore", file, "--passphrase-file", secret, "--data-dir", server.data_dir
        )
        assert everything_in(server.url) == original
        assert guards_in(server.url) == guards_in(database_url)
        assert run_admin(server.url, "ca").stdout == authority
        assert run_admin(server.url, "evidence", "key").stdout == evidence_key

        with (
            serving(server.url, waker) as restored,
            httpx2.Client(base_url=restored.url, trust_env=False) as edge.http,
            connect(server.url) as new,
        ):
            again = Person(edge.http, admin.email)
            again.key = admin.key
            again.sign_in().raise_for_status()
            assert {site["name"] for site in again.get("/sites")} == {"Pit", "Grube Süd"}
            edge.sign_in().raise_for_status()
            edge.deliver(sample("p", 5, 5))
            while sweep_one(new, older_than=0):
                pass
            stored = new.execute("SELECT value FROM samples WHERE value IN (3, 4, 5) ORDER BY 1")
            assert stored.fetchall() == [(3,), (5,)]
            assert registry.ensure_site(new, "Third", "Next").id > 2
            with pytest.raises(psycopg.Error, match="append-only"):
                new.execute("DELETE FROM audit_log")


def test_one_moment_is_saved_whatever_the_schema_has(db, database_url, new_url, template_database):
    target = new_url(template_database)
    db.execute(NOVELTIES + NOVEL_ROWS + "CREATE TABLE somebody_elses AS SELECT 1 AS n")
    with connect(target) as other:
        other.execute(NOVELTIES + NOVEL_ROWS.splitlines()[-1])
    original = everything_in(database_url)

    class Busy(io.BytesIO):
        def write(self, content):
            if self.tell():  # the snapshot has been taken
                registry.ensure_site(db, f"Customer {self.tell()}", f"Site {self.tell()}")
            return super().write(content)

    with connect(database_url) as own:
        saving.save(own, Writer(file := Busy(), None))
    assert everything_in(database_url)["public.sites"]

    said = run_admin(target, "restore", "-", input=file.getvalue()).stderr
    assert "Left out: the table somebody_elses" in said
    del original["public.somebody_elses"]
    assert everything_in(target) == original
    assert guards_in(target) == guards_in(database_url)


def test_an_older_schema_is_restored_and_migrated(new_url, template_database, tmp_path):
    old, target, file = new_url(), new_url(template_database), tmp_path / "old.backup"
    migrations.migrate(old, "0005")
    with connect(old) as db:
        db.execute("INSERT INTO organisations (name) VALUES ('Coal Ltd')")
        db.execute("INSERT INTO sites (organisation_id, name) VALUES (1, 'Pit')")
    authority = Authority.new()
    (tmp_path / "tls").mkdir()
    (tmp_path / "tls/authority.pem").write_text(authority.key_pem + authority.pem)
    assert "not encrypted" in run_admin(old, "backup", file, "--data-dir", tmp_path).stderr
    assert everything_in(old)["public.schema_version"] == ["(0005)"]

    with connect(target) as db:
        db.execute("CREATE TABLE somebody_elses AS SELECT 1 AS n")
        untouched = everything_in(target)
        with pytest.raises(PitlampError, match="not Pitlamp's: somebody_elses"):
            run_admin(target, "restore", file)
        assert everything_in(target) == untouched
        db.execute("DROP TABLE somebody_elses")

    run_admin(target, "restore", file)
    assert run_admin(old, "ca", "--data-dir", tmp_path).stdout == authority.pem  # and migrates it
    restored, migrated = everything_in(target), everything_in(old)
    assert restored.keys() == migrated.keys()
    assert [name for name in restored if restored[name] != migrated[name]] == [
        "public.tls_authorities"  # by when each took it in
    ]
    assert run_admin(target, "ca").stdout == authority.pem


def test_a_refusal_changes_nothing(db, database_url, new_url, tmp_path):
    stocked_site(db, "Coal Ltd", "Pit")
    file, empty = tmp_path / "backup", new_url()
    run_admin(database_url, "backup", file)
    assert "is whole" in run_admin(empty, "restore", file, "--check").stderr

    def refused(url, cause, *arguments, **options):
        before = everything_in(url), sorted(tmp_path.iterdir())
        with pytest.raises(PitlampError, match=cause):
            run_admin(url, *arguments, **options)
        assert (everything_in(url), sorted(tmp_path.iterdir())) == before

    def rewritten(pattern, replacement):
        writer = Writer(out := io.BytesIO(), None)
        for kind, content in Reader(io.BytesIO(file.read_bytes()), None).records():
            writer.add(kind, re.sub(pattern, replacement, content))
        writer.add(Kind.END)
        return out.getvalue()

    (short := tmp_path / "short").write_text("short")
    refused(database_url, "exists", "backup", file)
    refused(database_url, "at least 12", "backup", tmp_path / "b", "--passphrase-file", short)
    refused(database_url, "not empty", "restore", file)
    refused(empty, "holds no Pitlamp centre", "backup", tmp_path / "b")
    refused(empty, "not encrypted", "restore", file, "--passphrase-file", short)
    refused(empty, "not a Pitlamp backup", "restore", short)
    refused(empty, "cut off", "restore", "-", input=file.read_bytes()[:-1])
    later = rewritten(rb'"schema_version":"\d+"', b'"schema_version":"9999"')
    refused(empty, "schema version 9999", "restore", "-", input=later)
    orphans = rewritten(rb"^1\tCoal Ltd", b"7\tCoal Ltd")  # found only after all rows are in
    refused(empty, "unchanged.*foreign key", "restore", "-", input=orphans)


def test_every_change_and_every_cut_is_noticed():
    def written(passphrase=None):
        writer = Writer(file := io.BytesIO(), passphrase)
        for content in (b"PRIVATE KEY", b"PRIVATE YEK"):
            writer.add(Kind.ROWS, content)
        writer.add(Kind.END)
        return file.getvalue()

    def read(content, passphrase=None):
        return [rows for _, rows in Reader(io.BytesIO(content), passphrase).records()]

    whole = written()
    assert read(whole) == [b"PRIVATE KEY", b"PRIVATE YEK"]
    start = 58
    size = 4 + int.from_bytes(whole[start : start + 4])
    head, one, two, end = (
        whole[:start],
        whole[start:][:size],
        whole[start + size :][:size],
        whole[start + 2 * size :],
    )
    spoilt = [whole + b"\0", head + two + one + end, head + one + end, head + written()[start:]]
    for at in range(len(whole)):
        spoilt += [whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]]
    for content in spoilt:
        with pytest.raises(PitlampError):
            read(content)
    with pytest.raises(PitlampError, match="format version 2"):
        read(whole[:8] + b"\2" + whole[9:])

    secret = written("the right passphrase")
    assert b"PRIVATE" in whole
    assert b"PRIVATE" not in secret
    with pytest.raises(PitlampError, match="is encrypted"):
        read(secret)
    with pytest.raises(PitlampError, match="passphrase is wrong"):
        read(secret, "the wrong passphrase")


def test_the_databases_owner_needs_no_further_rights(db, database_url, databases, tmp_path):
    stocked_site(db, "Coal Ltd", "Pit")
    run_admin(database_url, "backup", tmp_path / "first")
    role = f"owner_{uuid4().hex}"
    db.execute(f"CREATE ROLE {role} LOGIN")
    try:
        with databases.new() as name:
            db.execute(f"ALTER DATABASE {name} OWNER TO {role}")
            url = make_conninfo(databases.url(name), options=f"-c role={role}")
            run_admin(url, "restore", tmp_path / "first")
            run_admin(url, "backup", tmp_path / "second")
            assert everything_in(url) == everything_in(database_url)
    finally:
        db.execute(f"DROP ROLE {role}")


@pytest.mark.timescale
def test_compressed_chunks_go_to_plain_postgresql_and_back(
    db, database_url, new_url, template_database, tmp_path
):
    if not timescale.is_hypertable(db):
        pytest.skip("PITLAMP_TEST_DATABASE_URL does not name a TimescaleDB")
    point = stocked_site(db, "Coal Ltd", "Pit").point_id
    db.execute(
        "INSERT INTO samples (time, value, point_id, quality)"
        " SELECT timestamptz '2026-01-01' + n * interval '10 minutes', n / 7.0, %s, 0"
        " FROM generate_series(1, 5000) AS n",
        [point],
    )
    columnstore = "ALTER TABLE samples SET (timescaledb.compress)"
    db.execute(columnstore)
    db.execute("SELECT compress_chunk(c) FROM show_chunks('samples') AS c LIMIT 3")
    original = everything_in(database_url)

    class Compressing(io.BytesIO):
        """The rest of the chunks, between the snapshot and the reading of the samples."""

        def write(self, content):
            if 0 < self.tell() < 100:
                db.execute("SET lock_timeout = '200ms'")
                with pytest.raises(psycopg.errors.LockNotAvailable):
                    db.execute("SELECT compress_chunk(c, true) FROM show_chunks('samples') AS c")
            return super().write(content)

    with connect(database_url) as own:
        saving.save(own, Writer(file := Compressing(), None))

    plain = Postgres(tmp_path / "plain")
    with lease(plain), Databases(plain.url).new() as name:
        url = Databases(plain.url).url(name)
        run_admin(url, "restore", "-", input=file.getvalue())
        assert everything_in(url) == original
        from_plain = run_admin(url, "backup", "-").stdout_bytes

    ready = new_url(template_database)
    with connect(ready) as other:
        other.execute(columnstore)
    for target, content in ((new_url(), from_plain), (ready, file.getvalue())):
        reader = Reader(io.BytesIO(content), None)
        restoring.restore(target, reader, restoring.examine(reader)[0])
        assert everything_in(target) == original
        with connect(target) as other:
            assert timescale.is_hypertable(other)
