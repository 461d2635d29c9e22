"""Whatever is lost of a spool, a reader is told the truth or that it is not known."""

import shutil
import sqlite3
from bisect import bisect_right
from contextlib import closing
from random import Random
from uuid import UUID, uuid4

import pytest

from pitlamp import batch
from pitlamp.commands import State
from pitlamp.model import About, Quality
from pitlamp.sync import Position
from pitlamp_edge import damaged_files
from pitlamp_edge.archive.reading import read_archive
from pitlamp_edge.archive.recorder import ArchiveRecorder
from pitlamp_edge.archive.settings import ArchiveSettings
from pitlamp_edge.commands import journal
from pitlamp_edge.commands.outcomes import Outcome
from pitlamp_edge.edge_key import KEY_FILE
from pitlamp_edge.protocols.links import Framing, Link
from pitlamp_edge.spool import carving, database, gaps, records, salvage
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.database import transaction
from pitlamp_edge.spool.known_assets import KnownAssets
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.spool.room import Room
from pitlamp_edge.spool.settings import SpoolSettings
from pitlamp_edge.uplink.identity import load_or_make_key
from tests.support.batches import CLOCK, NOON, sample
from tests.support.frames import read
from tests.support.processes import pitlamp
from tests.support.waiting import eventually

pytestmark = pytest.mark.faults

PAGE = 4096


def history(count):
    """A busy point, a rare one, one that never changes, and now and then an overflowing record."""
    random = Random(1)
    for at in range(count):
        samples = [sample("busy", at, at)]
        if at % 37 == 0:
            samples.append(sample("rare", at, at)._replace(about=About(unit=f"u{at}")))
        if at == 0:
            samples.append(sample("still", at, 7))
        if at % 100 == 50:
            samples.append(sample("text", at, None, Quality.GOOD, random.randbytes(450).hex()))
            samples += [sample(f"p{n}", at, random.random()) for n in range(400)]
        yield samples


def spool_with(folder, count, uplinks=("centre",)):
    spool = database.connect(folder)
    spool.execute("PRAGMA synchronous = OFF")
    keep_cursors(spool, uplinks)
    for samples in history(count):
        records.append(spool, samples, CLOCK)
    return spool


def drain(outbox):
    series = []
    while sealed := outbox.next_batch():
        series += batch.decode(sealed.payload).series
        outbox.acknowledged(sealed)
    assert outbox.backlog().samples == 0
    return series


def unknown_in(series, count):
    """The true samples that were not told. At no time may another value seem to hold."""
    told = {}
    for each in series:
        told.setdefault(each.point, {}).update({row[0]: row[1:3] for row in each.rows()})
    times = {point: sorted(rows) for point, rows in told.items()}
    unknown = []
    for true in (each for samples in history(count) for each in samples):
        at = bisect_right(times.get(true.point, []), true.time)
        value, quality = told[true.point][times[true.point][at - 1]] if at else (0, Quality.STALE)
        if quality is Quality.STALE:
            unknown.append(true)
        else:
            assert value == true.value, true
    return unknown


def overwrite(path, at, content):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(content)


def leaves(path):
    data = path.read_bytes()
    return [
        at for at in range(0, len(data), PAGE) if data[at] == 13 and b"boot_id" in data[at:][:PAGE]
    ]


def garbage_in_the_middle(path):
    overwrite(path, leaves(path)[10], Random(2).randbytes(PAGE))


DAMAGE = {
    "cut": (lambda path: path.write_bytes(path.read_bytes()[: leaves(path)[-2] + 99]), 50),
    "zeroed header": (lambda path: overwrite(path, 0, bytes(100)), 0),
    "zeroed first page": (lambda path: overwrite(path, 0, bytes(PAGE)), 0),
    "zeroed root of the records": (lambda path: overwrite(path, 2 * PAGE, bytes(PAGE)), 0),
    "garbage": (garbage_in_the_middle, 25),
}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    spool_with(folder, 400).close()
    return folder / database.FILE_NAME


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_file_costs_only_its_damaged_pages(sound, tmp_path, kind):
    damage, most_lost = DAMAGE[kind]
    damage(shutil.copy(sound, tmp_path / sound.name))
    spool = salvage.open_spool(tmp_path)
    keep_cursors(spool, ["centre"])
    records.append(spool, [sample("after", 500, 1)], CLOCK)
    outbox = Outbox(spool, "centre")
    series = drain(outbox)

    unknown = unknown_in(series, 400)
    assert sum(each.point == "busy" for each in unknown) <= most_lost
    assert outbox.lost().damaged == len(unknown)
    assert bool(unknown) == bool(most_lost)
    assert "after" in {each.point for each in series}
    assert damaged_files.listed(tmp_path)[-1].name.endswith("spool.sqlite")


def test_no_one_byte_of_the_header_costs_a_sample_or_stops_recording(tmp_path):
    spool_with(tmp_path, 5).close()
    whole = tmp_path / database.FILE_NAME
    for at in range(100):
        (folder := tmp_path / str(at)).mkdir()
        overwrite(shutil.copy(whole, folder / whole.name), at, b"\x99")
        with closing(salvage.open_spool(folder)) as spool:
            keep_cursors(spool, ["centre"])
            records.append(spool, [sample("after", 500, 1)], CLOCK)
            series = drain(Outbox(spool, "centre"))
        assert not unknown_in(series, 5) and "after" in {each.point for each in series}, at


def test_no_one_page_makes_an_old_value_hold(tmp_path):
    spool_with(tmp_path, 45).close()
    whole = tmp_path / database.FILE_NAME
    for at in range(0, whole.stat().st_size, PAGE):
        (folder := tmp_path / str(at)).mkdir()
        overwrite(shutil.copy(whole, folder / whole.name), at, Random(at).randbytes(PAGE))
        with closing(salvage.open_spool(folder)) as spool:
            keep_cursors(spool, ["centre"])
            assert len(unknown_in(drain(Outbox(spool, "centre")), 45)) < 25


def test_garbage_in_a_pages_rows_stops_nothing_and_makes_no_old_value_hold(tmp_path):
    """Rows lie at a page's end, where damage can leave its structure looking sound."""
    with closing(spool_with(tmp_path, 10)) as spool:
        had = drain(Outbox(spool, "centre"))
        for samples in list(history(45))[10:]:
            records.append(spool, [sample("online", 0, 1), *samples], CLOCK)
    whole, random = tmp_path / database.FILE_NAME, Random(1)
    for end in range(PAGE, whole.stat().st_size + 1, PAGE):
        for length in (3, 12, 60):
            (folder := tmp_path / f"{end}-{length}").mkdir()
            overwrite(
                shutil.copy(whole, folder / whole.name), end - length, random.randbytes(length)
            )
            with closing(salvage.open_spool(folder)) as spool:
                keep_cursors(spool, ["centre"])
                records.begin_run(spool, CLOCK)
                records.append(spool, [sample("after", 500, 1)], CLOCK)
                outbox = Outbox(spool, "centre")
                series = drain(outbox)
                assert len(unknown_in(had + series, 45)) < 25, folder.name
                assert "after" in {each.point for each in series} and min(outbox.lost()) >= 0


@pytest.mark.parametrize("where", [0, 0.5])
def test_commits_behind_the_damage_in_a_log_are_kept(tmp_path, where):
    (live := tmp_path / "live").mkdir()
    with closing(spool_with(live, 30)):
        cut_off = shutil.copytree(live, tmp_path / "cut off")
    log = carving.log_of(cut_off / database.FILE_NAME)
    assert not carving.read_log(cut_off / database.FILE_NAME).is_damaged
    overwrite(log, int(log.stat().st_size * where), b"\xff" * 20)

    spool = salvage.open_spool(cut_off)
    keep_cursors(spool, ["centre"])
    assert unknown_in(drain(Outbox(spool, "centre")), 30) == []
    assert len(damaged_files.listed(cut_off)) == 2


def test_a_spool_of_which_nothing_is_left_still_leaves_a_gap(tmp_path):
    KnownAssets(tmp_path).note([sample("online", 0, 1)])
    (tmp_path / database.FILE_NAME).write_bytes(bytes(3 * PAGE))
    spool = salvage.open_spool(tmp_path)
    keep_cursors(spool, ["centre"])
    records.begin_run(spool, CLOCK)
    (online,) = drain(Outbox(spool, "centre"))
    assert (online.asset, online.point, online.qualities) == ("unit-1", "online", [Quality.STALE])


def test_readings_that_survive_a_hole_show_that_their_asset_was_online(tmp_path):
    spool = spool_with(tmp_path, 0)
    lives = [sample("online", 0, 1, asset=name) for name in ("unit-1", "silent")]
    records.append(spool, lives, CLOCK)
    for at in range(1, 6):
        counted = sample("bus.timeouts", at, at, asset="silent")
        records.append(spool, [sample("busy", at, at), counted], CLOCK)
    with transaction(spool):
        gaps.cover(spool, 3, 4, marks_all=True)

    online = {
        s.asset: list(s.rows()) for s in drain(Outbox(spool, "centre")) if s.point == "online"
    }
    until_the_hole = [(NOON, 1, Quality.GOOD, None), (NOON + 1_000_001, 0, Quality.STALE, None)]
    assert online["unit-1"] == [*until_the_hole, (NOON + 3_999_999, 1, Quality.GOOD, None)]
    assert online["silent"] == until_the_hole


def test_a_hole_that_the_centres_history_ends_in_leaves_no_old_value_holding(tmp_path):
    spool = spool_with(tmp_path, 45)
    with transaction(spool):
        gaps.cover(spool, 20, 30, marks_all=True)
    outbox = Outbox(spool, "centre")
    outbox.take_over(Position(mark="abc", reach=NOON + 25 * 10**6), CLOCK)

    had = [each for samples in history(26) for each in samples]
    unknown = unknown_in(batch.to_series(had) + drain(outbox), 45)
    assert [each.value for each in unknown] == [26, 27, 28, 29]


def test_a_damaged_batch_is_sealed_again(tmp_path):
    spool = spool_with(tmp_path, 10)
    outbox = Outbox(spool, "centre")
    outbox.next_batch()
    spool.execute("UPDATE batches SET payload = substr(payload, 1, length(payload) - 2)")
    assert unknown_in(drain(outbox), 10) == []


def test_at_its_cap_the_spool_drops_only_what_a_dead_uplink_lacks(tmp_path):
    spool = spool_with(tmp_path, 0, ["dead", "live"])
    room = Room(spool, tmp_path, SpoolSettings(max_size=2**18, min_free=0))
    live, dead, got = Outbox(spool, "live"), Outbox(spool, "dead"), []
    for at, samples in enumerate(history(1500)):
        records.append(spool, samples, CLOCK)
        if at == 3:
            dead.next_batch()
        if at % 100 == 99:
            room.make()
            assert spool.execute("PRAGMA page_count").fetchone()[0] * PAGE <= 2**18
            got += drain(live)
    assert unknown_in(got, 1500) == []

    series = drain(dead)
    unknown = unknown_in(series, 1500)
    assert len(unknown) == dead.lost().dropped > 500
    assert max(each.time for each in unknown) < NOON + 1400 * 10**6
    assert "still" not in {each.point for each in unknown}
    assert [each.about.unit for each in series if each.point == "rare"][-1] == "u1480"


def test_a_running_agent_salvages_its_spool_and_tells_the_centre(centre, services, wire, db):
    edge = services.edge(wire.link, [centre.commission()])
    wire.send(read(1, 0, [1]))
    eventually(lambda: centre.values("unit-1").get("hr.0") == 1)

    with closing(database.connect(edge.data_dir)) as spool:
        spool.execute("PRAGMA writable_schema = ON")
        (root,) = spool.execute("SELECT rootpage FROM sqlite_schema WHERE name = 'latest'")
        spool.execute("UPDATE sqlite_schema SET rootpage = ? WHERE name = 'records'", root)
        spool.execute("PRAGMA schema_version = 999")

    def goes_on():
        wire.send(read(1, 0, [2]))
        return damaged_files.listed(edge.data_dir) and centre.values("unit-1")["hr.0"] == 2

    eventually(goes_on)
    eventually(lambda: db.execute("SELECT max(damaged_files) FROM edges").fetchone()[0])
    assert "damaged and set aside" in pitlamp("edge", "status", edge.file).stdout


def journal_of(ids, tmp_path):
    (live := tmp_path / "live").mkdir()
    first = journal.Journal(live, has_centre=True)
    for each in ids:
        first.note(journal.Entry(each, False, NOON, "a" * 200, "write"), Outcome(State.FAILED))
    path = tmp_path / journal.FILE_NAME
    with closing(sqlite3.connect(live / journal.FILE_NAME)) as source:
        source.execute("VACUUM INTO ?", (str(path),))
    return path


def test_garbage_anywhere_in_the_journal_of_commands_holds_up_no_later_report(tmp_path):
    sound = journal_of([UUID(int=n) for n in range(12)], tmp_path).read_bytes()
    used = [at for at, byte in enumerate(sound) if byte]
    random, later = Random(1), journal.Entry(UUID(int=99), False, NOON, "ann", "write")
    for number, at in enumerate([*range(16, 64), *random.sample(used, 150)]):
        (folder := tmp_path / str(number)).mkdir()
        (path := folder / journal.FILE_NAME).write_bytes(sound)
        overwrite(path, at, bytes([random.randrange(128, 256)]))

        reopened = journal.Journal(folder, has_centre=True)
        reopened.note(later, Outcome(State.FAILED))
        assert reopened.unreported()[-1].id == later.id
        assert journal.newest_entries(folder, 20)[-1]["actor"] == "ann"


def test_the_journal_of_commands_keeps_both_sides_of_its_damage(tmp_path):
    ids = [uuid4() for _ in range(300)]
    path = journal_of(ids, tmp_path)
    overwrite(path, path.read_bytes().index(ids[150].hex.encode()) // PAGE * PAGE, bytes(PAGE))

    journal.Journal(tmp_path, has_centre=True)
    kept = [row["id"] for row in journal.newest_entries(tmp_path, 300)]
    assert (kept[0], kept[-1]) == (ids[0].hex, ids[-1].hex)
    assert 280 < len(kept) < 300


def test_an_archive_goes_on_past_a_damaged_journal_manifest_and_holds(tmp_path):
    key, folder = load_or_make_key(tmp_path).private_key, tmp_path / "archive"

    def record(*contents, seal):
        recorder = ArchiveRecorder(
            folder, key, ArchiveSettings(), lambda _: None, data_dir=tmp_path
        )
        for content in contents:
            recorder.backlog.put([(Link(Framing.RTU), content, NOON)])
            recorder.step(seal=seal)

    record(b"a", seal=True)
    record(b"b", b"c", b"d", seal=False)
    (path,) = folder.glob("*.journal")
    overwrite(path, path.stat().st_size // 2, b"\xff\xff")
    (folder / "manifest").write_bytes(bytes(300))
    (folder / "holds.json").write_text("{")
    record(b"e", seal=True)

    chunks = [data for chunks in read_archive(folder).batches for _, data, _ in chunks]
    assert chunks == [b"a", b"b", b"", b"d", b"", b"e"]
    assert len(damaged_files.listed(tmp_path)) == 2


def test_a_damaged_key_is_restored_and_what_is_set_aside_is_bounded(tmp_path):
    key = load_or_make_key(tmp_path).as_dict()
    for size in range(25):
        (tmp_path / KEY_FILE).write_bytes(bytes(size))
        assert load_or_make_key(tmp_path).as_dict() == key
    assert [path.stat().st_size for path in damaged_files.listed(tmp_path)] == list(range(5, 25))
