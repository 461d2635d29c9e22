"""The image that goes on the chip, from a public capture to the historian."""

import time
from contextlib import closing, suppress

import pytest

from pitlamp.errors import PitlampError
from pitlamp_edge.protocols.tap_link import Card
from pitlamp_services.fleet import enrolment
from tests.support.decoding import decoded_here, reads_of
from tests.support.emulated_tap import EmulatedTap
from tests.support.frames import reads_by_brute_force
from tests.support.needs import public_data
from tests.support.tap import changes, changes_in
from tests.support.waiting import eventually

pytestmark = [pytest.mark.firmware, pytest.mark.links]

_STORED = """
SELECT assets.name, points.name AS point, value FROM samples
JOIN points ON points.id = point_id JOIN assets ON assets.id = asset_id
WHERE points.name ~ '^[hi]r[.]' AND quality = 0 ORDER BY time
"""


def archived_reads(edge):
    with suppress(PitlampError):  # it is still empty
        return reads_of(decoded_here(edge.data_dir / "archive" / "bus"))


def test_the_historian_ends_with_every_value(wire, services, db, http, edge_id, drain):
    # QEMU has no card, so all of it must fit the tap's RAM. It is cut in the middle of frames.
    capture = public_data("captures/solar_inverter.bin").read_bytes()[:36_000]
    uplink = {"url": str(http.base_url), "enrolment_token": enrolment.issue_token(db, edge_id)}

    expected, reads = changes_in(capture), list(reads_by_brute_force(capture[:30_000]))

    def all_is_stored():
        drain()
        return changes(db.execute(_STORED)) == expected

    with closing(EmulatedTap(wire)) as tap:
        began = time.time()
        assert tap.await_boot().baud == 19200
        tap.hear(capture[:6000])  # while the PC is still booting
        # A loaded machine may stall the emulator between a request and its reply.
        edge = services.edge(wire.link, [uplink], kind="bus_tap", baud=9600, reply_timeout=600)
        edge.says("listening through the tap")
        tap.hear(capture[6000:12_000])

        tap.is_linked = False
        tap.hear(capture[12_000:24_000])
        edge.says("no tap answers")
        tap.is_linked = True
        tap.hear(capture[24_000:30_000])
        eventually(lambda: archived_reads(edge) == reads)

        edge.kill()
        tap.hear(capture[30_000:])
        edge.start()
        eventually(all_is_stored)

        status = eventually(lambda: tap.status.acknowledged and tap.status)
        assert (status.baud, status.card) == (9600, Card.ABSENT)
        assert status.overflowed_bytes == status.dropped_frames == 0
        assert 0.2 < status.now / 1e6 / (time.time() - began) < 1.05  # it counts microseconds
        assert tap.sent_on_the_bus() == b""
        assert edge.stop() == 0

    drain()
    assert {row.state for row in db.execute("SELECT state FROM inbox")} == {"stored"}
    assert sum(map(len, expected.values())) > 500

    with closing(EmulatedTap(wire)) as again:
        assert again.await_boot().boot != status.boot
