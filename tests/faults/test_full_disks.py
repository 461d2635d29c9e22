"""Each side on a real file system that has no byte left."""

import threading
from contextlib import suppress
from pathlib import Path
from random import Random

import psycopg
import pytest

from pitlamp import batch
from pitlamp.model import Quality
from pitlamp_edge.spool import carving, database, records, reserve, salvage
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.spool.room import Room
from pitlamp_edge.spool.settings import SpoolSettings
from pitlamp_edge.spool.writer import SpoolWriter
from tests.support.batches import CLOCK, sample
from tests.support.small_disk import fill, on_a_small_disk
from tests.support.waiting import eventually

pytestmark = pytest.mark.faults


def drained(outbox):
    count = 0
    while sealed := outbox.next_batch():
        count += batch.decode(sealed.payload).sample_count
        outbox.acknowledged(sealed)
    return count


def edge_scenario(folder: Path):
    spool, random = salvage.open_spool(folder), Random(1)
    keep_cursors(spool, ["centre"])
    for start in range(0, 6000, 100):
        texts = [random.randbytes(400).hex() for _ in range(100)]
        samples = [sample("p", start + at, 1, Quality.GOOD, text) for at, text in enumerate(texts)]
        records.append(spool, samples, CLOCK)
    spool.close()
    fill(folder)

    spool = salvage.open_spool(folder)
    records.begin_run(spool, CLOCK)
    outbox = Outbox(database.connect(folder), "centre", 1000)
    assert drained(outbox) == 6000
    assert carving.log_of(folder / database.FILE_NAME).stat().st_size <= 3 * 2**20

    filler, intake, stop = fill(folder), Intake(), threading.Event()
    writer = SpoolWriter(spool, intake, lambda *_: None, Room(spool, folder, SpoolSettings()))
    intake.put([sample("p", 9000, 1)])
    threading.Thread(target=writer.run, args=(stop,), daemon=True).start()
    eventually(lambda: "No space left" in writer.trouble())
    filler.unlink()
    eventually(lambda: drained(outbox) == 1)
    assert (folder / reserve.FILE_NAME).exists()
    assert outbox.lost() == (0, 0)


def test_an_edge_starts_and_delivers_on_a_full_disk(tmp_path):
    on_a_small_disk(edge_scenario, tmp_path / "disk", 64)


def centre_scenario(folder: Path):
    from pitlamp_services.embedded.lease import lease
    from pitlamp_services.embedded.postgres import Postgres

    def execute(query):
        with suppress(psycopg.OperationalError), psycopg.connect(server.url, autocommit=True) as db:
            return db.execute(query).statusmessage
        return None

    with lease(server := Postgres(folder)):
        assert execute("CREATE TABLE kept AS SELECT 1 AS n")
        filler = fill(folder)
        assert not execute("INSERT INTO kept SELECT generate_series(1, 100000)")
        assert not execute("CHECKPOINT")  # PostgreSQL stops when it cannot write one
        eventually(lambda: not server.is_ready())
        filler.unlink()
        assert eventually(lambda: execute("SELECT * FROM kept")) == "SELECT 1"


def test_the_embedded_database_comes_back_once_there_is_room(tmp_path):
    on_a_small_disk(centre_scenario, tmp_path / "disk", 80)


def test_a_centre_without_room_acknowledges_nothing_and_sets_nothing_aside(
    centre, services, wire, database_url
):
    from pitlamp_services.database import connect
    from tests.support.frames import read

    edge = services.edge(wire.link, [centre.commission()])
    with connect(database_url) as db:
        db.execute(
            "CREATE SEQUENCE failures;"
            "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS"
            " $$ BEGIN PERFORM nextval('failures'); RAISE disk_full; END $$"
        )
        for value, event in enumerate(["INSERT", "UPDATE OF payload"]):
            db.execute(f"CREATE TRIGGER no_room BEFORE {event} ON inbox EXECUTE FUNCTION no_room()")
            db.execute("ALTER SEQUENCE failures RESTART")
            wire.send(read(1, 0, [value]))
            eventually(lambda: db.execute("SELECT is_called FROM failures").fetchone()[0])
            db.execute("DROP TRIGGER no_room ON inbox")
            wire.send(read(1, 0, [value]))
            eventually(lambda v=value: centre.values("unit-1").get("hr.0") == v)
        assert not db.execute("SELECT 1 FROM inbox WHERE state = 'set_aside'").fetchall()
    assert "samples wait in the spool" in edge.output()
