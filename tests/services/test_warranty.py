"""Reports and bundles from the real database, with segments from a real archive."""

import json
import random
from functools import partial

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from joserfc.jwk import ECKey
from psycopg.types.json import Jsonb

from pitlamp import batch
from pitlamp.batch import ArchiveHead
from pitlamp.errors import PitlampError
from pitlamp.model import About, Quality, Sample
from pitlamp.orders import Outcome
from pitlamp.times import SECOND, from_datetime, parse_moment, to_datetime, to_iso
from pitlamp_edge.archive.chain import Chain
from pitlamp_edge.archive.segments import path_of
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.captures.dating import Span
from pitlamp_edge.evidence.verifying import verify
from pitlamp_edge.orders.raw_frames import PART_BYTES, RawFrameSender
from pitlamp_edge.protocols.links import SERIAL_LINE, Framing, Link
from pitlamp_services.commissioning import jobs, replacing
from pitlamp_services.evidence.signing_key import centre_key
from pitlamp_services.fleet import archive_heads
from pitlamp_services.historian.writing import write_samples
from tests.support.batches import NOON
from tests.support.bundles import packed, signed_again, unpacked
from tests.support.frames import read
from tests.support.people import refusal

MINUTE = 60 * SECOND
EDGE_KEY = ECKey.generate_key("P-256")
EVIDENCE = "/assets/1/evidence"


def at(minute):
    return NOON + round(minute * MINUTE)


def iso(minute):
    return to_iso(to_datetime(at(minute)))


PERIOD = {"start": iso(0), "end": iso(60)}


def minutes(gaps):
    def minute(text):
        return round((from_datetime(parse_moment(text)) - NOON) / MINUTE)

    return [(minute(gap["start"]), minute(gap["end"]), gap["reason"]) for gap in gaps]


@pytest.fixture
def shearer(db, edge_id):
    def sample(point, minute, value, quality=Quality.GOOD, **about):
        return Sample("Shearer", point, at(minute), value, quality, None, About(**about))

    samples = [
        sample("online", -9, 1, source="bus", equipment="protection-unit"),
        sample("Nominal current", -9, 100, is_writable=True),
        sample("Nominal current", -8, None, Quality.BAD, is_writable=True),
        sample("Nominal current", 1, 120, is_writable=True),
        sample("Current", -7, 500, unit="A"),
        sample("Current", -6, 90, unit="A"),
        sample("Current", 10, 150, unit="A"),
        sample("Current", 12, 80, unit="A"),
    ]
    with db.transaction():
        write_samples(db, edge_id, batch.to_series(samples))
    db.execute("UPDATE edges SET current_at = %s, clock_error = 60", [to_datetime(at(49))])
    db.execute(
        "INSERT INTO edge_keys (thumbprint, edge_id, public_key) VALUES (%s, %s, %s)",
        [EDGE_KEY.thumbprint(), edge_id, Jsonb(EDGE_KEY.as_dict(private=False))],
    )


def ten_minutes(number, *more):
    times = at(10 * number - 10), at(10 * number) - SECOND
    first, last = ((SERIAL_LINE, read(1, 0, [number]), time) for time in times)
    return [first, *more, last]


@pytest.fixture
def chain(tmp_path):
    (tmp_path / "archive").mkdir()
    chain = Chain(tmp_path / "archive", EDGE_KEY.private_key)
    for number in range(1, 7):
        chain.append(ten_minutes(number), Clock.DATED)
    return chain


@pytest.fixture
def fetch(db, edge_id, admin, shearer):
    """Orders the raw frames, and does the edge's and the worker's parts."""

    def fetch(chain, period=PERIOD, end=60, seal=lambda: True):
        job = admin.send("POST", f"{EVIDENCE}/raw-frames", **period)["id"]
        send_part = partial(jobs.take_part, db, edge_id, job)
        sent = RawFrameSender(chain.folder, Span(at(0), at(end)), send_part).send("bus", seal)
        manifest = chain.manifest
        head = ArchiveHead(archive=manifest.archive, number=manifest.last, hash=manifest.head)
        archive_heads.record(db, edge_id, [head], to_datetime(at(61)))
        jobs.take_outcome(db, edge_id, job, Outcome(raw_segments=sent))
        assert replacing.apply_next(db)
        return job

    return fetch


def ask_for_bundle(person, **query):
    return person.http.get(f"/api/v1{EVIDENCE}/bundle", params=PERIOD | query)


@pytest.fixture
def download(admin, tmp_path):
    def download(**query):
        path = tmp_path / "bundle.zip"
        path.write_bytes(ask_for_bundle(admin, **query).raise_for_status().content)
        return path

    return download


def test_the_report_starts_from_earlier_values_and_ends_with_the_edges_data(admin, shearer):
    report = admin.get(EVIDENCE, **PERIOD)
    voltage, current = report["bounds"]
    (excursion,) = current["excursions"]
    assert [excursion[key] for key in ("duration", "peak", "limit")] == [120, 150, 120]
    assert minutes(current["gaps"]) == [(0, 1, "bad_quality")]
    assert (voltage["seconds_inside"], voltage["seconds_unknown"]) == (0, 3600)
    assert minutes(report["gaps"]) == [(50, 60, "beyond_data")]
    assert [(each["before"], each["after"]) for each in report["setting_changes"]] == [(100, 120)]

    for start, end in [(iso(5), iso(5)), ("0001-01-01T00:00:00+10:00", iso(5))]:
        answer = admin.http.get(f"/api/v1{EVIDENCE}", params={"start": start, "end": end})
        assert answer.status_code == 422


def test_times_without_raw_frames_are_stated(chain, fetch, download):
    chain.give_up(1)
    chain.give_up(3)
    path_of(chain.folder, 5).write_bytes(path_of(chain.folder, 5).read_bytes()[:-1])
    longer = PERIOD | {"end": iso(70)}
    verdict = verify(download(job=fetch(chain, longer, 70, seal=lambda: False), **longer))
    assert (verdict.problems, verdict.segments, verdict.anchored_segments) == ([], 3, 1)
    gaps = verdict.report.model_dump(mode="json")["without_raw_frames"]
    assert [gap for gap in minutes(gaps) if gap[0] != gap[1]] == [
        (0, 10, "given_up"),
        (20, 30, "given_up"),
        (40, 50, "damaged"),
        (60, 70, "not_sealed"),
    ]

    (gap,) = verify(download()).report.without_raw_frames
    assert (gap.reason, gap.seconds) == ("not_fetched", 3600)


def test_segments_cross_in_parts_and_are_kept_for_a_week(db, admin, chain, fetch, download):
    noise = Link(Framing.TCP_REQUESTS, "a", "b"), random.Random(1).randbytes(PART_BYTES), at(61)
    chain.append(ten_minutes(7, noise), Clock.DATED)
    longer = PERIOD | {"end": iso(70)}
    job = fetch(chain, longer, 70)
    assert jobs.get(db, job).result["parts"] == 2
    files = unpacked(download(job=job, **longer))
    for path in chain.folder.glob("*.segment"):
        assert files[f"segments/{path.name}"] == path.read_bytes()
    assert refusal(ask_for_bundle(admin, job=job)) == (422, "invalid_request")

    db.execute("UPDATE jobs SET delivered_at = now() - interval '8 days'")
    assert not replacing.apply_next(db)
    assert refusal(ask_for_bundle(admin, job=job, **longer)) == (410, "expired")


def test_a_job_that_waits_or_lost_a_part_gives_no_bundle(db, edge_id, admin, shearer, chain):
    job, again = (admin.send("POST", f"{EVIDENCE}/raw-frames", **PERIOD)["id"] for _ in "12")
    assert job == again
    assert refusal(ask_for_bundle(admin, job=job)) == (409, "job_waiting")

    sender = RawFrameSender(chain.folder, Span(at(0), at(60)), lambda *_: None)
    jobs.take_outcome(db, edge_id, job, Outcome(raw_segments=sender.send("bus", lambda: True)))
    replacing.apply_next(db)
    assert refusal(ask_for_bundle(admin, job=job)) == (409, "job_failed")
    assert admin.get("/audit", action="evidence")["entries"] == []


def test_whatever_is_changed_is_named(db, chain, fetch, download, tmp_path):
    path, key = download(job=fetch(chain)), centre_key(db)
    assert verify(path, key.thumbprint()).problems == []
    files = unpacked(path)
    third, last = "segments/0000000003.segment", "segments/0000000006.segment"

    def problems(changes, signer=None):
        changed = signed_again(files | changes, signer) if signer else files | changes
        return "\n".join(verify(packed(tmp_path / "x.zip", changed), key.thumbprint()).problems)

    for name, content in files.items():
        named = "manifest.json" if name == "manifest.sig" else name
        assert f"{named} is changed" in problems({name: content + b" "})
        assert f"{name} is missing" in problems({name: None})
    assert "notes.txt is extra" in problems({"notes.txt": b""})
    assert "signed by another key" in problems({}, ECKey.generate_key("P-256"))
    later = files["manifest.json"].replace(b'"version": 1', b'"version": 2')
    assert "format version 2" in problems({"manifest.json": later})

    for name, old, new, problem in [
        ("samples.csv", b"Current,150", b"Current,110", "`bounds` comes out otherwise"),
        ("samples.csv", b"Current,150", b"Current,nan", "samples.csv: line"),
        ("report.json", b'"after": 120', b'"after": 99', "`setting_changes` comes out"),
        ("report.txt", b"150 A", b"121 A", "report.txt does not follow"),
        ("profile.yaml", b"max: Nominal current", b"max: Current", "the envelope of"),
        (third, b'"size":', b'"Size":', f"{third} is not as the edge signed it"),
    ]:
        assert problem in problems({name: files[name].replace(old, new)}, key)
    assert f"{third} is missing" in problems({third: None}, key)

    def rewritten(name, number, signer):
        folder = tmp_path / f"other-{number}-{id(signer)}"
        folder.mkdir()
        other = Chain(folder, signer)
        other.manifest = chain.manifest.model_copy(update={"last": number - 1})
        other.append(ten_minutes(number), Clock.DATED)
        return problems({name: path_of(folder, number).read_bytes()}, key)

    assert "none of this edge's" in rewritten(third, 3, ec.generate_private_key(ec.SECP256R1()))
    assert "not the one that the next segment names" in rewritten(third, 3, EDGE_KEY.private_key)
    assert "differs from a head" in rewritten(last, 6, EDGE_KEY.private_key)
    assert json.loads(files["edge.json"])["keys"][0]["thumbprint"] == EDGE_KEY.thumbprint()


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"../report.txt": b""}, "odd path"),
        ({"/report.txt": b""}, "odd path"),
        ({"segments\\1": b""}, "odd path"),
        ({"samples.csv": bytes(2**24)}, "times its size"),
        ({"manifest.sig": bytes(999)}, "larger than the format allows"),
    ],
)
def test_bombs_and_odd_paths_are_refused_unopened(tmp_path, files, cause):
    with pytest.raises(PitlampError, match=cause):
        verify(packed(tmp_path / "bundle.zip", files))


def test_the_pages_days_are_the_sites_own(admin, shearer):
    admin.send("PATCH", "/sites/1", zone="Asia/Tokyo")
    page = admin.http.get(EVIDENCE, params={"last_day": "2026-05-29"}).text
    assert 'value="2026-05-22T15:00:00+00:00"' in page
    assert 'value="2026-05-29T15:00:00+00:00"' in page
    for days in ("first_day=1970-01-01", "first_day=2026-05-29&last_day=2026-05-28"):
        assert admin.http.get(f"{EVIDENCE}?{days}").status_code == 422
