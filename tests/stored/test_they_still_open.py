"""Each folder here was stored by a release. None of them may ever be made again."""

import json
import shutil
from pathlib import Path

import httpx2
import pytest

from pitlamp import batch
from pitlamp_edge.commands.journal import Journal
from pitlamp_edge.config import load_config
from pitlamp_edge.spool import salvage
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_services.database import connect
from pitlamp_services.ingest.storing import store_a_round
from tests.stored.freeze import DEVICE_KEY
from tests.support.batches import NOON
from tests.support.people import Person
from tests.support.processes import pitlamp
from tests.support.serving import serving

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/centre.backup"))
STORED = [
    (0, "online", 1, 0, None),
    (1, "A", 2.5, 0, None),
    (2, "A", 9, 0, None),
    (3, "Serial", None, 0, "Nr. 7"),
    (4, "A", None, 2, None),
    (5, "A", 1 / 3, 0, None),
]


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_the_spool_delivers_everything(folder):
    outbox, series = Outbox(salvage.open_spool(folder), "centre"), []
    while sealed := outbox.next_batch():
        series += batch.decode(sealed.payload).series
        outbox.acknowledged(sealed)

    rows = [((time - NOON) / 10**6, s.point, *rest) for s in series for time, *rest in s.rows()]
    assert sorted(rows) == STORED
    assert "°C" in [each.about.unit for each in series if each.about]
    assert not (folder / "damaged").exists()


def test_the_archive_verifies_and_decodes(folder):
    pitlamp("archive", "verify", folder / "archive")
    lines = pitlamp("decode", folder / "archive", "--jsonl").stdout.splitlines()
    assert [json.loads(line)["values"] for line in lines] == [[0, 9], [1, 9], [2, 9]]


def test_the_journal_tells_of_the_write_that_was_cut_off(folder):
    [report] = Journal(folder, has_centre=True).unreported()
    assert (report.id.int, report.state) == (1, "unknown")
    assert not (folder / "damaged").exists()


def test_the_edges_file_means_the_same(folder):
    config = load_config(folder / "edge.yaml")
    [source] = config.sources
    assert (source.name, source.baud, source.asset(3).unit) == ("north", 19200, 3)
    assert config.archive.max_size == 2**30


@pytest.fixture
def restored(folder, databases):
    with databases.new() as name:
        env = {"PITLAMP_DATABASE_URL": databases.url(name), "PITLAMP_DATA_DIR": str(folder)}
        pitlamp("admin", "restore", folder / "centre.backup", env=env)
        yield databases.url(name)


def test_the_database_is_migrated_and_goes_on_where_it_was(restored):
    with connect(restored) as db:
        alarms = "SELECT code, cleared_at IS NOT NULL AS is_cleared FROM alarms"
        assert db.execute(alarms).fetchall() == [("High", False)]
        store_a_round(db)
        assert db.execute(alarms).fetchall() == [("High", True)]
        rows = db.execute(
            "SELECT extract(epoch FROM time) - %s AS seconds, name, value, quality, text"
            " FROM samples JOIN points ON points.id = point_id WHERE asset_id = 1 ORDER BY time",
            [NOON // 10**6],
        )
        assert rows.fetchall() == STORED

        # 2 for 100 s, and then 5 for 200 s.
        first = "SELECT low, high, mean FROM reporting.rollups WHERE high > 1 ORDER BY time"
        assert db.execute(first).fetchone() == (2, 5, 4)


def test_its_user_still_signs_in(restored, waker):
    with (
        serving(restored, waker) as server,
        httpx2.Client(base_url=server.url, trust_env=False) as http,
    ):
        person = Person(http, "manufacturer_admin1@example.org")
        person.key = DEVICE_KEY
        person.sign_in().raise_for_status()
        assert {site["name"] for site in person.get("/sites")} == {"Pit", "Old"}
