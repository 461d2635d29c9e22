import hashlib
import json
import lzma
import shutil
import struct
from collections import namedtuple

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given
from hypothesis import strategies as st
from joserfc.jwk import ECKey
from joserfc.jws import JWSRegistry

from pitlamp.times import SECOND
from pitlamp_edge.archive import columns, journal, retention
from pitlamp_edge.archive.backlog import Backlog
from pitlamp_edge.archive.chain import Chain
from pitlamp_edge.archive.reading import read_archive
from pitlamp_edge.archive.recorder import ArchiveRecorder
from pitlamp_edge.archive.segments import path_of
from pitlamp_edge.archive.settings import ArchiveSettings
from pitlamp_edge.archive.verifying import verify
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.captures.dating import Span
from pitlamp_edge.protocols.links import SERIAL_LINE, Framing, Link
from tests.support.batches import NOON
from tests.support.decoding import decoded, decoded_here
from tests.support.frames import answer, ask, read
from tests.support.needs import public_data
from tests.support.processes import pitlamp

HOUR = 3600 * SECOND
KEY, OTHER_KEY = (ec.generate_private_key(ec.SECP256R1()) for _ in "12")
LINKS = [SERIAL_LINE, Link(Framing.TCP_REQUESTS, "10.0.0.2:502", "10.0.0.9:1")]
ROOMY = ArchiveSettings(min_free_percent=0)


def hour_of(number):
    return [(SERIAL_LINE, read(1, 0, [number, 1]), NOON + number * HOUR)]


def chain_of(folder, count=5, key=KEY):
    folder.mkdir(exist_ok=True)
    chain = Chain(folder, key)
    for number in range(1, count + 1):
        chain.append(hour_of(number), Clock.DATED)
    return chain


def values_in(folder):
    return [line["values"][0] for line in decoded_here(folder) if line["status"] == "ok"]


pieces = st.binary(max_size=600) | st.builds(
    read, st.just(1), st.just(0), st.lists(st.integers(0, 2), min_size=1, max_size=2)
)


@given(
    st.lists(st.tuples(st.sampled_from(LINKS), pieces, st.none() | st.integers(-(2**55), 2**55)))
)
def test_any_bytes_at_any_times_come_back_exactly(chunks):
    assert columns.decode(columns.encode(chunks, LINKS), LINKS) == chunks


def test_a_body_with_an_endless_list_is_refused_before_it_takes_memory():
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": 4096}]
    body = lzma.compress(struct.pack(">IB", 2**24 + 1, 1), lzma.FORMAT_RAW, filters=filters)
    with pytest.raises(ValueError, match="more than 16,777,216 numbers"):
        columns.decode(body, LINKS)


def test_a_journal_entry_that_unpacks_beyond_the_limit_is_damage(tmp_path, monkeypatch):
    path = tmp_path / "1.journal"
    journal.append(path, [(SERIAL_LINE, bytes(1000), NOON)])
    journal.append(path, hour_of(1))
    monkeypatch.setattr(journal, "_LARGEST_ENTRY", 1000)
    assert journal.read(path) == hour_of(1)


@pytest.mark.parametrize("name", ["solar_inverter.bin", "flowmeter.txt", "tcp_all_functions.pcap"])
def test_a_packed_capture_verifies_and_decodes_the_same(tmp_path, name):
    capture = public_data(f"captures/{name}")
    pitlamp("archive", "pack", capture, tmp_path / "archive")
    pitlamp("archive", "verify", tmp_path / "archive")
    assert decoded(tmp_path / "archive") == decoded(capture)
    assert (
        "not empty" in pitlamp("archive", "pack", capture, tmp_path / "archive", check=False).stderr
    )

    if name.endswith(".bin"):
        kept = b"".join(
            data for chunks in read_archive(tmp_path / "archive").batches for _, data, _ in chunks
        )
        assert kept == capture.read_bytes()
        assert sum(path.stat().st_size for path in (tmp_path / "archive").iterdir()) < len(
            lzma.compress(kept)
        )


def test_a_segment_checks_out_by_the_documented_format_alone(tmp_path):
    chain_of(tmp_path, 2)
    hashes = []
    for number in (1, 2):
        data = path_of(tmp_path, number).read_bytes()
        magic, length = struct.unpack_from(">4sI", data)
        signed, signature, body = data[: 8 + length], data[8 + length :][:64], data[72 + length :]
        header = json.loads(signed[8:])
        x, y = header["key"].split(".")
        key = ECKey.import_key({"kty": "EC", "crv": "P-256", "x": x, "y": y})

        assert JWSRegistry.algorithms["ES256"].verify(signed, signature, key)
        assert (magic, header["body"]) == (b"PLA\x01", hashlib.sha256(body).hexdigest())
        assert header["previous"] == "".join(hashes)
        hashes.append(hashlib.sha256(signed).hexdigest())
    assert verify(tmp_path, [key.thumbprint()], hashes).problems == []


@pytest.mark.parametrize("name", ["0000000002.segment", "manifest"])
def test_a_change_to_any_byte_is_named(tmp_path, name):
    chain_of(tmp_path, 3)
    original = (tmp_path / name).read_bytes()
    flipped = (
        original[:at] + bytes([original[at] ^ 1]) + original[at + 1 :]
        for at in range(len(original))
    )
    for content in (*flipped, original[:-1], original + b"\0", b""):
        (tmp_path / name).write_bytes(content)
        (problem,) = verify(tmp_path).problems
        assert problem.startswith(name)


@pytest.mark.parametrize("number", [1, 3, 5])
def test_a_missing_segment_is_named_at_either_end_too(tmp_path, number):
    chain_of(tmp_path)
    path_of(tmp_path, number).unlink()
    result = pitlamp("archive", "verify", tmp_path, check=False)
    assert (result.returncode, result.stdout) == (1, f"000000000{number}.segment is missing\n")


def test_reordered_segments_are_named_and_still_read_in_order(tmp_path):
    chain_of(tmp_path)
    second, fourth = (path_of(tmp_path, number).read_bytes() for number in (2, 4))
    path_of(tmp_path, 2).write_bytes(fourth)
    path_of(tmp_path, 4).write_bytes(second)
    assert verify(tmp_path).problems == [
        "0000000002.segment is out of order: it holds segment 4",
        "0000000004.segment is out of order: it holds segment 2",
    ]
    assert values_in(tmp_path) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("key", "problem"), [(OTHER_KEY, "another key"), (KEY, "not the one that the chain names")]
)
def test_a_forged_segment_is_named_even_with_the_right_key(tmp_path, key, problem):
    chain = chain_of(tmp_path / "real", 1)
    shutil.copytree(tmp_path / "real", tmp_path / "forged")
    for number in (2, 3):
        chain.append(hour_of(number), Clock.DATED)
    Chain(tmp_path / "forged", key).append(hour_of(666), Clock.DATED)
    shutil.copy(path_of(tmp_path / "forged", 2), tmp_path / "real")

    first, *_ = verify(tmp_path / "real").problems
    assert first.startswith("0000000002.segment")
    assert problem in first


def test_a_wholly_rewritten_archive_fails_against_the_centres_key_or_head(tmp_path):
    real = chain_of(tmp_path / "real").manifest
    (signer,) = verify(tmp_path / "real").signers
    chain_of(tmp_path / "forged", key=OTHER_KEY)
    assert verify(tmp_path / "forged").problems == []
    assert verify(tmp_path / "forged", keys=[signer]).problems
    assert verify(tmp_path / "forged", heads=[real.head]).problems == [
        f"no segment has the hash {real.head}"
    ]


@pytest.mark.parametrize("at", [0, 20, -3])
def test_a_damaged_segment_costs_only_itself(tmp_path, at, capsys):
    chain = Chain(tmp_path, KEY)
    # The request that ends the first would fit the reply that starts the third.
    for data in (
        read(1, 0, [1, 1]) + ask(1, 0, 2),
        answer(1, [2, 1]) + ask(1, 9, 2),
        answer(1, [666, 1]) + read(1, 0, [3, 1]),
    ):
        chain.append([(SERIAL_LINE, data, NOON)], Clock.DATED)
    content = bytearray(path_of(tmp_path, 2).read_bytes())
    content[at] ^= 0xFF
    path_of(tmp_path, 2).write_bytes(content)

    assert values_in(tmp_path) == [1, 3]
    assert "0000000002.segment is left out" in capsys.readouterr().err


def test_only_the_segments_of_a_period_are_read(tmp_path):
    chain_of(tmp_path)
    third = Span(NOON + 3 * HOUR, NOON + 3 * HOUR + 1)
    assert list(read_archive(tmp_path, third).batches) == [hour_of(3)]
    lines = decoded(tmp_path, "--from", "2026-05-29T00:00:00")
    assert [line["values"][0] for line in lines] == [4, 5]


def test_the_oldest_go_first_unless_they_are_held(tmp_path):
    chain = chain_of(tmp_path, 8)
    size = path_of(tmp_path, 8).stat().st_size
    period = ["--from", "2026-05-28T22:00", "--to", "2026-05-28T23:00"]
    pitlamp("archive", "hold", tmp_path, "claim", *period)

    retention.make_room(chain, ArchiveSettings(max_size=int(3.5 * size), min_free_percent=0))
    assert (values_in(tmp_path), verify(tmp_path).problems) == ([2, 7, 8], [])
    assert "hold claim" in pitlamp("archive", "list", tmp_path).stdout

    pitlamp("archive", "release", tmp_path, "claim")
    retention.make_room(chain, ArchiveSettings(max_size=1, min_free_percent=0))
    assert (values_in(tmp_path), verify(tmp_path).problems) == ([8], [])
    assert len(list(tmp_path.glob("*.segment"))) == 1


@pytest.mark.parametrize(
    ("free", "kept"), [(100_000, [1, 2, 3, 4, 5]), (99_999, [2, 3, 4, 5]), (0, [5])]
)
def test_the_oldest_go_below_a_tenth_of_free_disk(tmp_path, monkeypatch, free, kept):
    usage = namedtuple("usage", "used free")(1_000_000 - free, free)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    retention.make_room(chain_of(tmp_path), ArchiveSettings())
    assert values_in(tmp_path) == kept


def recorder_in(folder):
    return ArchiveRecorder(folder, KEY, ROOMY, lambda head: None)


def test_a_power_cut_at_any_byte_of_the_journal_keeps_every_whole_entry(tmp_path):
    recorder, ends = recorder_in(tmp_path / "live"), []
    path = path_of(tmp_path / "live", 1).with_suffix(journal.SUFFIX)
    for number in (1, 2):
        recorder.backlog.put(hour_of(number))
        recorder.step(seal=False)
        ends.append(path.stat().st_size)
    assert values_in(tmp_path / "live") == [1, 2]

    for cut in range(ends[0], ends[1] + 1):
        folder = tmp_path / str(cut)
        folder.mkdir()
        (folder / path.name).write_bytes(path.read_bytes()[:cut] + bytes(cut % 3))
        recorder_in(folder).step(seal=False)
        assert verify(folder).problems == []
        assert values_in(folder) in ([[1, 2]] if cut == ends[1] else [[1], [1, 2]])


@pytest.mark.parametrize("left_behind", ["the journal", "the journal and the old manifest"])
def test_a_power_cut_while_sealing_loses_and_doubles_nothing(tmp_path, left_behind):
    chain_of(tmp_path, 1)
    recorder = recorder_in(tmp_path)
    recorder.backlog.put(hour_of(2))
    recorder.step(seal=False)
    names = ["0000000002.journal", "manifest"][: left_behind.count("the")]
    before = {name: (tmp_path / name).read_bytes() for name in names}
    recorder.step(seal=True)
    for name, content in before.items():
        (tmp_path / name).write_bytes(content)

    assert values_in(tmp_path) == [1, 2]
    recorder_in(tmp_path).step(seal=False)
    assert (values_in(tmp_path), verify(tmp_path).problems) == ([1, 2], [])


def test_bytes_that_do_not_fit_in_memory_leave_one_break():
    backlog = Backlog(capacity=200)
    backlog.put([(SERIAL_LINE, b"x" * 40, NOON + 1234)] * 5)
    assert backlog.waiting() == [
        (SERIAL_LINE, b"x" * 40, NOON + 1000),
        (SERIAL_LINE, b"", NOON + 1000),
    ]


def test_a_forgery_cut_loose_from_the_chain_is_named_even_with_the_right_key(tmp_path):
    real = chain_of(tmp_path / "real")
    forged = Chain(tmp_path, KEY)
    forged.manifest = real.manifest.model_copy(update={"last": 0, "head": ""})
    forged.append(hour_of(666), Clock.DATED)
    real.give_up(1)
    real.give_up(2)
    assert "Segments 1 to 2 were given up" in pitlamp("archive", "verify", real.folder).stdout

    shutil.copy(path_of(tmp_path, 1), real.folder)
    assert verify(real.folder, heads=[real.manifest.head]).problems == [
        "0000000002.segment is missing"
    ]
