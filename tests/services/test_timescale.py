"""What only TimescaleDB does. With it, test_retention.py runs in the columnstore too."""

import struct
from random import Random

import psycopg
import pytest

from pitlamp import batch
from pitlamp.model import Quality
from pitlamp_services import migrations
from pitlamp_services.database import connect
from pitlamp_services.historian import readings, retention, timescale
from pitlamp_services.historian.replacement import replace_history
from pitlamp_services.ingest import inbox
from pitlamp_services.ingest.storing import store
from pitlamp_services.trends import rollups
from pitlamp_services.trends.trend import Wanted, trend_of
from tests.support.batches import sample
from tests.support.health import online
from tests.support.judged_site import DAY, Site, at
from tests.support.timescale import compressed_chunks, need_timescale, run_compression_job

pytestmark = [pytest.mark.timescale, pytest.mark.deploy]


@pytest.fixture
def site(db):
    need_timescale(db)
    return Site(db)


def stored(db):
    return db.execute("TABLE samples ORDER BY point_id, time").fetchall()


def count(db):
    return db.execute("SELECT count(*) FROM samples").fetchone()[0]


def compress(db):
    run_compression_job(db)
    assert set(compressed_chunks(db)) == {True}


def test_samples_and_trends_are_the_same_once_compressed(db, site):
    random = Random(3)
    odd = [5e-324, 1.7e308, -1.7e308, 0.1 + 0.2, 2.0**53]
    site.deliver(
        online("unit-1", 0),
        *(sample("A", 1 + n * 400.000007, random.randrange(300) / 10) for n in range(3000)),
        *(sample("B", 1 + n * 400, random.gauss(0, 1)) for n in range(3000)),
        *(sample("Odd", n + 1, value) for n, value in enumerate(odd * 9)),
        sample("Odd", 99, None, Quality.BAD),
        sample("Name", 1, None, Quality.GOOD, "Förderband"),
    )

    def trends():
        asset, ids = readings.get_asset(db, 1), [1, 2, 3, 4, 5]
        return [
            trend_of(db, asset, Wanted(point=ids, start=at(start), end=at(end))).lanes
            for start, end in ((0, 100), (DAY, 2 * DAY), (-DAY, 13 * DAY))
        ]

    def rolled_up():
        db.execute("TRUNCATE rollups, rollup_marks")
        rollups.catch_up(db, for_seconds=600)
        return trends()

    before = stored(db), trends(), rolled_up()
    db.execute("TRUNCATE rollups, rollup_marks")
    compress(db)
    assert (stored(db), trends(), rolled_up()) == before
    compress(db)
    assert trends() == before[2]

    query = "SELECT value FROM samples WHERE value > 1e308 LIMIT 1"
    with db.cursor().copy(f"COPY ({query}) TO STDOUT (FORMAT binary)") as copy:
        assert struct.pack(">id", 8, 1.7e308) in b"".join(copy)


def test_a_backlog_arrives_into_compressed_chunks(db, site):
    samples = [sample(point, 1 + n * 200, n % 7) for point in "AB" for n in range(4000)]
    site.deliver(online("unit-1", 0), *samples[::2])
    compress(db)
    # Far less than a batch touches, so that a backlog of any size would get past the real limit.
    db.execute("SET timescaledb.max_tuples_decompressed_per_dml_transaction = 10")

    site.deliver(*samples[1::4])
    assert count(db) == 6001
    site.deliver(*samples)  # new ones, among duplicates that are compressed and that are not
    assert count(db) == 8001

    db.execute("RESET timescaledb.max_tuples_decompressed_per_dml_transaction")
    compress(db)
    before = stored(db)
    store(db, site.receive([sample("A", 2, 1), sample("A", 201, 99)]))
    [conflict] = inbox.all_set_aside(db)
    assert "is stored as 1.0, and this batch says 99.0" in conflict.error
    assert stored(db) == before


def test_late_samples_mend_compressed_rollups(db, site):
    samples = [sample(point, 1 + n * 200, n % 7) for point in "AB" for n in range(4000)]
    site.deliver(online("unit-1", 0), *samples[::2])
    rollups.catch_up(db, for_seconds=600)
    compress(db)
    query = "SELECT count(*) FROM chunk_columnstore_stats('rollups') WHERE compression_status = %s"
    assert db.execute(query, ["Compressed"]).fetchone()[0] > 1
    db.execute("SET timescaledb.max_tuples_decompressed_per_dml_transaction = 10")

    def rolled_up():
        rollups.catch_up(db, for_seconds=600)
        return db.execute("TABLE rollups ORDER BY point_id, seconds, time").fetchall()

    before = rolled_up()
    site.deliver(*samples[1::2])
    mended = rolled_up()
    db.execute("TRUNCATE rollups, rollup_marks")
    assert before != mended == rolled_up()


def test_decoding_again_unpacks_more_than_the_servers_limit(db, site):
    site.deliver(online("unit-1", 0), sample("hr.0", 1, 1), sample("B", 1, 5, asset="Other"))
    [(point,)] = db.execute("SELECT id FROM points WHERE name = 'hr.0'")
    db.execute(
        "INSERT INTO samples SELECT %s + n * interval '1 second', n %% 9, %s, 0"
        " FROM generate_series(2, 150000) AS n",
        [at(0), point],
    )
    compress(db)
    with pytest.raises(psycopg.errors.ConfigurationLimitExceeded):
        db.execute("UPDATE samples SET value = 0")

    with db.transaction():
        fresh = batch.to_series([online("unit-1", 10), sample("Flow", 11, 1.5)])
        replaced = replace_history(db, site.edge_id, "bus", [(at(10), at(149_000))], [fresh])
    assert (replaced.removed, replaced.added) == (148_990, 2)
    compress(db)
    history = readings.history(db, point, at(9), None, 3)
    assert [(each.time, each.value) for each in history] == [
        (at(9), 0),
        (at(10), None),
        (at(149_000), 149_000 % 9),
    ]


def test_retention_gives_the_room_back(db, site):
    random = Random(1)
    noise = [sample("A", 1 + n / 2, random.random()) for n in range(150_000)]
    site.deliver(online("unit-1", 0), sample("B", 1, 42), *noise)
    for day in (9, 45):
        site.deliver(sample("A", day * DAY, 1))
    rollups.catch_up(db, for_seconds=600)
    compress(db)
    retention.keep_for(db, 35)
    assert sum(step.deleted for step in retention.steps(db)) == 149_999

    size = "SELECT hypertable_size('samples')"
    [(before,)] = db.execute(size)
    assert len(list(retention.give_room_back(db))) == 1
    assert db.execute(size).fetchone()[0] < before / 4
    assert list(retention.give_room_back(db)) == []
    assert sorted(row.value for row in stored(db)) == sorted([1, 42, noise[-1].value, 1, 1])


def test_a_plain_database_moves_over_with_progress_or_not_at_all(databases, monkeypatch, capsys):
    with databases.new() as name, connect(url := databases.url(name)) as db:
        need_timescale(db)
        migrations.migrate(url, "0013")
        db.execute(
            "INSERT INTO samples SELECT %s + n * interval '97.000001 seconds', nullif(n %% 50, 0)"
            " / 7.0, n %% 11, n %% 3, nullif(n %% 2, 0) FROM generate_series(1, 20000) AS n",
            [at(0)],
        )
        db.execute("DELETE FROM samples WHERE point_id = 4")
        db.execute("INSERT INTO rollups VALUES (%s, 1, 2, 450, 300, 2, 1, 300)", [at(0)])
        before, summaries = stored(db), db.execute("TABLE rollups").fetchall()
        monkeypatch.setattr(timescale, "_PAGES_AT_A_TIME", 7)
        monkeypatch.setattr(timescale, "_SECONDS_BETWEEN_REPORTS", 0)

        def interrupt(progress):
            if "step 2" in progress:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(timescale, "_report", interrupt)
            migrations.upgrade(db, url)
        assert (timescale.is_hypertable(db), stored(db)) == (False, before)

        db.execute("CREATE VIEW operators_own AS SELECT count(*) FROM reporting.samples")
        monkeypatch.setattr(timescale, "_report", print)
        migrations.upgrade(db, url)
        progress = capsys.readouterr().out.splitlines()
        assert len(progress) > 20
        assert progress[-3].endswith(f"samples, step 2 of 2: 100%, {len(before):,} rows")

        compress(db)
        assert stored(db) == before
        assert db.execute("TABLE rollups").fetchall() == summaries
        assert db.execute("TABLE operators_own").fetchone() == (len(before),)
