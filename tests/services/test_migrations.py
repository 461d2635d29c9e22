from concurrent.futures import ThreadPoolExecutor

import pytest

from pitlamp.errors import PitlampError
from pitlamp_services import migrations
from pitlamp_services.database import connect
from tests.support.processes import pitlamp
from tests.support.timescale import need_timescale
from tests.support.waiting import eventually


@pytest.fixture
def empty_url(databases):
    with databases.new() as name:
        yield databases.url(name)


def test_commands_that_start_together_migrate_once(empty_url):
    def list_sites(_):
        return pitlamp("admin", "site", "list", env={"PITLAMP_DATABASE_URL": empty_url})

    with ThreadPoolExecutor(3) as starts:
        list(starts.map(list_sites, range(3)))
    with connect(empty_url) as db:
        assert db.execute("TABLE schema_version").fetchall() == [(migrations.versions()[-1],)]
        assert len(db.execute("TABLE installation").fetchall()) == 1


def test_a_database_from_a_later_release_is_left_alone(db, database_url):
    db.execute("UPDATE schema_version SET version_num = '9999'")
    with pytest.raises(PitlampError, match="schema version 9999"):
        migrations.upgrade(db, database_url)


def test_a_failed_migration_changes_nothing(empty_url):
    with connect(empty_url) as db:
        db.execute("CREATE TABLE samples (somebody_elses text)")
        with pytest.raises(PitlampError, match='"samples" already exists'):
            migrations.upgrade(db, empty_url)
        assert db.execute("SELECT to_regclass('sites')").fetchone() == (None,)


def test_a_database_that_goes_away_during_a_start_is_named(db, database_url):
    db.execute("SELECT pg_advisory_lock(%s)", [migrations.MIGRATION_LOCK])
    end_the_one_who_waits = (
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
        " WHERE datname = current_database() AND wait_event = 'advisory'"
    )
    with ThreadPoolExecutor() as starts:
        start = starts.submit(
            pitlamp, "export", env={"PITLAMP_DATABASE_URL": database_url}, check=False
        )
        eventually(lambda: db.execute(end_the_one_who_waits).fetchone())
    assert "the database failed" in start.result().stderr
    assert "Traceback" not in start.result().stderr


def test_a_bad_url_is_named_without_its_password():
    result = pitlamp("export", env={"PITLAMP_DATABASE_URL": "mysql://me:secret@db"}, check=False)
    assert "postgresql://" in result.stderr
    assert "secret" not in result.stderr


@pytest.mark.timescale
def test_samples_become_a_hypertable_and_keep_their_rows(empty_url):
    with connect(empty_url) as db:
        need_timescale(db)
        migrations.migrate(empty_url, "head")
        db.execute("INSERT INTO samples (time, value, point_id, quality) VALUES (now(), 1, 1, 0)")

        migrations.upgrade(db, empty_url)
        chunks = "SELECT hypertable_name FROM timescaledb_information.chunks"
        assert db.execute(chunks).fetchall() == [("samples",)]
        assert db.execute("SELECT value FROM samples").fetchall() == [(1,)]
