"""The edge against the tap's own C, through breaks, crashes and power cuts."""

import struct
import zlib
from contextlib import closing
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from pitlamp import batch
from pitlamp.times import SECOND
from pitlamp_edge.captures.capture import Capture, Clock
from pitlamp_edge.captures.dating import ALL_TIME
from pitlamp_edge.orders.decoding_again import DecodingAgain
from pitlamp_edge.protocols import tap_link
from pitlamp_edge.sources.bus_tap.settings import TapSettings
from tests.support.batches import NOON
from tests.support.decoding import decoded_here, reads_of
from tests.support.tap_site import TapSite

pytestmark = [pytest.mark.firmware, pytest.mark.links]

ONLINE, UNKNOWN = (1, "good"), (0, "stale")


@pytest.fixture
def options():
    return {}


@pytest.fixture
def site(tmp_path, options):
    site = TapSite(tmp_path, **options)
    with closing(site.spool):
        yield site
        # A point with two samples at one time would make no batch.
        samples = site.samples()
        assert batch.decode(batch.encode_alone(samples)).sample_count == len(samples)


def check_complete(site, within=5000):
    samples = site.history("hr.0")
    assert site.counts() == list(range(len(site.replied_at)))
    errors = [abs(s.time - true) for s, true in zip(samples, site.replied_at, strict=True)]
    assert sorted(errors)[len(errors) * 9 // 10] < within
    assert set(site.online_at(sample.time for sample in samples)) == {ONLINE}


def check_archive(site):
    chunks = site.raw.waiting()
    assert [data for _, data, _ in chunks] == site.frames
    again = DecodingAgain(site.settings, ALL_TIME).samples_in(
        Capture("", Clock.DATED, [chunks], [], "")
    )
    assert [sample.value for sample in again if sample.point == "hr.0"] == site.counts()


def test_live_values_do_not_wait_for_a_long_backlog_which_then_comes_out_right(site):
    site.start_edge()
    site.run(2)
    site.is_linked = False
    site.run(5)
    assert site.history("online")[-1].quality.label == "stale"
    site.stop_edge()
    site.run(150)
    site.is_answering, silent_from = False, NOON + site.now
    site.run(10)
    site.is_answering = True
    site.run(150)  # far more than RAM holds

    site.is_linked, missed = True, len(site.replied_at)
    site.start_edge()
    site.window.open()
    site.run(0.6)
    assert max(site.counts()) >= missed > 3 * len(site.counts())
    site.run(5)
    site.settle()

    check_complete(site)
    check_archive(site)
    seconds = [NOON + second * SECOND for second in range(1, 316)]
    silent = [
        t for t, state in zip(seconds, site.online_at(seconds), strict=True) if state != ONLINE
    ]
    assert site.online_at(silent) == [(0, "good")] * 10
    assert silent_from <= silent[0] <= silent_from + SECOND
    assert site.history("hr.1")[-1].time > site.started  # or the centre would call it stale
    shown = [sample.value for sample in site.observed if sample.point == "hr.0"]
    assert shown == sorted(shown) and len(shown) < 100
    assert 0 < len(site.window.take()[0]) < 100


@pytest.mark.parametrize("options", [{"seed": seed} for seed in range(4)])
def test_crashes_breaks_and_noise_lose_and_double_nothing(site):
    random = site.random
    for _ in range(25):
        if site.edge is None:
            site.run(random.choice([0, 0.3, 8]))
            site.start_edge()
        site.is_linked, site.has_disk = random.random() < 0.8, random.random() < 0.8
        site.damage = random.choice([0, 0, 0.1])
        site.run(random.uniform(0, random.choice([0.3, 1, 6])))
        random.choice([site.crash_edge, site.crash_edge, site.stop_edge, bool, bool])()
    if site.edge is None:
        site.start_edge()
    site.settle()
    check_complete(site)
    times = [time for _, _, time in site.raw.waiting()]
    assert all(earlier <= later for earlier, later in pairwise(times))


@pytest.mark.parametrize("options", [{"card_blocks": 0}])
def test_only_what_is_on_disk_is_acknowledged(site):
    def acknowledged():
        site.tap.send(tap_link.encode(tap_link.Poll(0, 0, 0, 19200, 0, 1)))
        site.tap.run_until(site.tap.now + 9000)
        messages = tap_link.Reader().feed(site.tap.receive())
        return next(m for m in messages if isinstance(m, tap_link.Status)).acknowledged

    site.start_edge()
    site.run(12)
    site.has_disk = False
    site.run(3)
    assert 200 < acknowledged() <= 2 * len(site.counts())
    site.has_disk = True
    site.run(1)
    assert acknowledged() > 280


@pytest.mark.parametrize(
    "options",
    [{"card_blocks": size, "registers": 100, "baud": 115200} for size in (0, 1024)],
    ids=["RAM", "card"],
)
def test_what_the_tap_had_no_room_for_is_a_counted_gap(site, options):
    site.start_edge()
    site.poll_every = None
    site.run(1)
    assert site.tap.baud == 115200
    site.poll_every = 100_000
    site.run(2)
    site.crash_edge()
    site.run(250 if options["card_blocks"] else 60)
    site.start_edge()
    site.settle(12)

    missing = sorted(set(range(len(site.replied_at))) - set(site.counts()))
    assert len(missing) > 100 and missing == list(range(missing[0], missing[-1] + 1))
    assert set(site.online_at(site.replied_at[n] for n in missing)) == {UNKNOWN}
    assert set(site.online_at(s.time for s in site.history("hr.0"))) == {ONLINE}
    assert abs(site.history("bus.tap_lost", "bus")[-1].value - 2 * len(missing)) <= 2
    assert bool(site.history("bus.tap_dropped", "bus")[-1].value) != bool(options["card_blocks"])
    assert b"" in [data for _, data, _ in site.raw.waiting()]


def test_an_overflow_of_the_ring_is_a_counted_gap(site):
    site.start_edge()
    site.run(1)
    site.poll_every = None
    site.run(2)
    site.tap.hear(bytes(1100), site.tap.now - SECOND)  # as if the main loop had stood still
    site.run(1)
    site.poll_every, overflowed_at = 100_000, NOON + site.now - SECOND
    site.run(1)
    site.stop_edge()
    site.start_edge()
    site.settle()
    assert site.online_at([overflowed_at]) == [UNKNOWN]
    assert site.history("bus.tap_overflow", "bus")[-1].value == 1100 - 1024
    check_complete(site)


def test_a_card_that_drops_out_is_waited_for(site):
    site.run(300)
    site.tap.set_card_dead(True)
    site.start_edge()
    site.run(4)
    site.tap.set_card_dead(False)
    site.run(8)
    site.settle()
    check_complete(site)
    check_archive(site)
    assert [sample.value for sample in site.history("bus.tap_card", "bus")][-2:] == [2, 1]


@pytest.mark.parametrize("options", [{"ppm": 150}])
def test_drift_is_corrected_before_the_first_contact_and_across_a_break(site):
    site.poll_every = 5 * SECOND
    site.run(3600)  # in which the tap's clock gains half a second
    site.start_edge()
    site.run(130)
    site.crash_edge()
    site.run(3600)
    site.start_edge()
    site.settle()
    check_complete(site, within=20_000)
    assert site.history("bus.tap_drift", "bus")[-1].value == pytest.approx(150, abs=5)


@pytest.mark.parametrize("jump", [-3600, 3600])
def test_a_jump_of_the_edges_clock_keeps_the_order(site, jump):
    site.start_edge()
    site.run(2)
    site.crash_edge()
    site.run(20)
    site.clock_error = jump * SECOND
    site.start_edge()
    for _ in range(20):  # and live, some of them between a request and its reply
        site.run(0.26)
        site.clock_error += jump * SECOND // 100
    site.settle()
    assert site.counts() == list(range(len(site.replied_at)))


def test_earlier_boots_are_dated_if_they_met_an_edge_and_else_go_to_a_file(site):
    site.start_edge()
    site.run(2)
    site.crash_edge()
    starts = []
    for _ in range(2):
        site.run(10)
        site.restart_tap()
        starts.append(len(site.replied_at))
    site.run(5)
    site.start_edge()
    site.run(2)
    site.settle()

    counts, (second, third) = site.counts(), starts
    dated = [count for count in counts if count < second]
    assert dated == list(range(len(dated))) and len(dated) >= second - 11  # a cut costs a second
    assert counts[len(dated) :] == list(range(third, len(site.replied_at)))
    assert set(site.online_at(site.replied_at[second:third])) == {UNKNOWN}

    (file,) = site.folder.glob("undated-*")
    undated = [values[0] for *_, values in reads_of(decoded_here(file))]
    assert undated == list(range(second, second + len(undated))) and undated[-1] >= third - 12


def packet(body):
    body += struct.pack("<I", zlib.crc32(body))
    return b"\xc0" + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


@given(st.binary(max_size=900), st.binary(min_size=1, max_size=256), st.integers(1, 40))
def test_the_reader_finds_a_message_after_any_noise_in_any_chunks(noise, data, size):
    data += b"\xdb\xdc\xc0"
    stream = noise + packet(b"\x01\x83" + struct.pack("<IIQB", 7, 8, 9, 1) + data)
    stream += packet(b"\x02\x81")
    reader = tap_link.Reader()
    found = [m for at in range(0, len(stream), size) for m in reader.feed(stream[at : at + size])]
    assert (found, reader.other_version) == ([(7, 8, 9, 1, data)], 2)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"baud": "auto"}, "cannot detect"),
        ({"parity": "auto"}, "cannot detect"),
        ({"baud": 460800}, "up to 230400"),
        ({"port": "tcp://127.0.0.1:1"}, "serial device"),
    ],
)
def test_settings_that_a_tap_cannot_follow_are_refused(entry, cause):
    with pytest.raises(ValidationError, match=cause):
        TapSettings(**{"port": "link"} | entry)
