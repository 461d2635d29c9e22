import json

import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from pitlamp import batch
from pitlamp.model import Quality, Sample
from tests.support.batches import CLOCK, EPOCH, NOON, payload, sample, written_by_hand


def samples_in(content):
    return [
        Sample(series.asset, series.point, *row)
        for series in batch.decode(content).series
        for row in series.rows()
    ]


def test_reads_the_documented_format():
    assert samples_in(written_by_hand()) == [
        Sample("a", "p", NOON, 1),
        Sample("a", "p", NOON + 5, 2.5),
    ]


def in_columns(columns, **changes):
    """Version 2, by hand from docs/formats.md."""
    head = {"epoch": str(EPOCH), "sequence": 1, "clock": CLOCK.model_dump(mode="json")}
    head |= {"moments": 2, "points": [["a", "p", 2, 1], ["a", "q", 2, None]]} | changes
    return b"PLB\x02" + zstandard.compress(
        json.dumps(head).encode() + b"\n" + bytes.fromhex(columns)
    )


FLAGS, MOMENTS, PLACES = "00 00 82 00", "02 0002 0100  01 0700", "01 01010101"
VALUES = "01 1e09  08 000000000000f83f"


def test_reads_the_documented_columns():
    assert samples_in(in_columns(FLAGS + MOMENTS + PLACES + VALUES)) == [
        Sample("a", "p", 256_007, 1.5),
        Sample("a", "p", 258_000, 1.0),
        Sample("a", "q", 256_007, None, Quality.BAD),
        Sample("a", "q", 258_000, 1.5),
    ]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (FLAGS + MOMENTS + PLACES, "cut short"),
        (FLAGS + MOMENTS + PLACES + VALUES + "00", "bytes after"),
        ("00 00 80 00" + MOMENTS + PLACES + VALUES, "needs a value"),
        ("00 00 82 07" + MOMENTS + PLACES + VALUES, "quality is unknown"),
        (FLAGS + "02 0000 0100  01 0700" + PLACES + VALUES, "rise strictly"),
        (FLAGS + MOMENTS + "01 01000101" + VALUES, "rise strictly"),
        (FLAGS + MOMENTS + "01 01020101" + VALUES, "has no moment"),
        (FLAGS + "08" + "00ff" * 8 + "00" + PLACES + VALUES, "year 2999"),
        (FLAGS + MOMENTS + PLACES + "01 1e09  08 000000000000f07f", "not finite"),
        (FLAGS + "09", "wider than 8"),
    ],
)
def test_malformed_columns_are_refused_with_their_cause(columns, cause):
    with pytest.raises(batch.MalformedBatchError, match=cause):
        batch.decode(in_columns(columns))


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["hr.1", "Température", "a,\"b'"]),
            st.none()
            | st.integers(-9999, 9999).map(lambda n: n / 100)
            | st.floats(allow_nan=False, allow_infinity=False),
        )
    )
)
def test_samples_survive_the_trip(readings):
    samples = [
        sample(point, second, value, Quality.BAD if value is None else Quality.GOOD, point)
        for second, (point, value) in enumerate(readings)
    ]
    assert sorted(samples_in(payload(samples)), key=lambda s: s.time) == samples


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a batch"),
        (b"PLB", "not a batch"),
        (b"<html>Welcome to the hotel's Wi-Fi", "not a batch"),
        (b"PLB\x01", "cut short"),
        (b"PLB\x01not zstandard", "compression is damaged"),
        (written_by_hand()[:-4], "cut short"),
        (written_by_hand() + b"x", "after its end"),
        (written_by_hand() + bytes(1000), "after its end"),
        (b"PLB\x01" + zstandard.compress(b"[" * 100_000), "recursion limit"),
        (written_by_hand(sequence=0), "sequence"),
        (written_by_hand(sequence=2**63), "sequence"),
        (written_by_hand({"values": [1]}), "differ in length"),
        (written_by_hand({"steps": [NOON, 0]}), "rise strictly"),
        (written_by_hand({"steps": [NOON, -1]}), r"series\[0\].steps\[1\]"),
        (written_by_hand({"steps": [batch.YEAR_3000 - 1, 1]}), "year 2999"),
        (written_by_hand({"values": [1, None]}), "needs a value"),
        (written_by_hand({"values": [1, float("nan")]}), "finite"),
        (written_by_hand({"values": [1, 10**400]}), r"values\[1\]"),
        (written_by_hand({"values": [1, "2"]}), r"values\[1\]"),
        (written_by_hand({"qualities": [0, 77]}), r"qualities\[1\]"),
        (written_by_hand({"point": "a\0b"}), "control characters"),
        (written_by_hand({"point": "\ud800"}), "malformed"),
        (written_by_hand({"asset": "x" * 121}), "at most 120"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_batch_is_refused_with_its_cause(content, cause):
    with pytest.raises(batch.MalformedBatchError, match=cause):
        batch.decode(content)


def test_a_point_may_have_only_one_series():
    content = batch.decode(written_by_hand())
    doubled = content.model_copy(update={"series": content.series * 2})
    with pytest.raises(batch.MalformedBatchError, match="more than one series"):
        batch.decode(batch.encode(doubled))


def test_too_many_samples_are_refused():
    many = [sample(point, second, 1) for point in "ab" for second in range(100_001)]
    with pytest.raises(batch.OversizedBatchError, match="200,000 samples"):
        batch.decode(payload(many))


def test_a_bomb_that_declares_no_size_is_refused():
    stream = zstandard.ZstdCompressor().compressobj()
    bomb = b"".join(stream.compress(bytes(2**20)) for _ in range(500)) + stream.flush()
    with pytest.raises(batch.OversizedBatchError, match="expands"):
        batch.decode(b"PLB\x01" + bomb)


def test_a_later_version_is_told_apart_from_damage():
    with pytest.raises(batch.UnknownBatchVersionError, match="version 3"):
        batch.decode(b"PLB\x03" + written_by_hand()[4:])


def test_too_many_samples_in_one_series_are_refused_alike():
    with pytest.raises(batch.OversizedBatchError, match="200,000 samples"):
        batch.decode(written_by_hand({"steps": [1] * 200_001}))
