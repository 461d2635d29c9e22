"""What every kind of source must do, against equipment that speaks its real protocol."""

import time
from contextlib import closing
from decimal import Decimal
from importlib import import_module
from itertools import pairwise

import pytest

from pitlamp import batch
from pitlamp_edge.sources.kinds import KINDS
from pitlamp_edge.sources.source import NotDoneError
from pitlamp_edge.spool.intake import Intake
from tests.support.sources import Running, soon
from tests.support.waiting import eventually


@pytest.fixture(params=KINDS)
def rig(request, tmp_path):
    with closing(import_module(f"tests.support.rigs.{request.param}").Equipment(tmp_path)) as rig:
        rig.set_level(17)
        yield rig


@pytest.fixture
def running(rig):
    with Running(rig.folder, rig.source, Intake(capacity=1000)) as running:
        running.reads("Machine", "Level", 17)
        running.reads("Machine", "online", 1)
        yield running

    # Whatever the test has done, the samples make a batch that a centre takes.
    assert running.latest("Machine", "online") == (0, "stale")
    assert batch.decode(batch.encode_alone(running.samples)).sample_count == len(running.samples)


def test_changes_are_logged_once_and_described(rig, running):
    for level in (18, 999):
        rig.set_level(level)
        running.reads("Machine", "Level", level)

    levels = running.history("Machine", "Level")
    assert [sample.value for sample in levels] == [17, 18, 999]
    assert all(earlier.time < later.time for earlier, later in pairwise(levels))
    assert abs(levels[-1].time / 1e6 - time.time()) < 600
    assert levels[0].about.position == 0
    about = running.history("Machine", "online")[0].about
    assert (about.source, about.equipment) == (running.settings.name, "machine")


def test_a_lost_link_is_a_gap_and_mends_itself(rig, running):
    rig.unplug()
    eventually(lambda: running.latest("Machine", "online")[0] == 0)

    rig.set_level(5)
    rig.plug_in()
    running.reads("Machine", "Level", 5)
    running.reads("Machine", "online", 1)


def test_it_goes_on_after_a_restart_and_under_a_new_name(rig, running):
    running.source.restart()
    rig.set_level(6)
    running.reads("Machine", "Level", 6)

    renamed = running.settings.asset(rig.unit).model_copy(update={"name": "Other"})
    running.source.reconfigure(running.settings.with_assets([renamed]))
    running.reads("Other", "Level", 6)
    running.reads("Machine", "online", 0, "stale")


def test_a_full_intake_is_a_recorded_gap(rig, running):
    running.intake.put([running.samples[0]._replace(asset="Filler", time=t) for t in range(1000)])
    running.reads("Machine", "online", 0, "stale")

    rig.set_level(7)
    running.intake.discard(10_000)
    running.reads("Machine", "Level", 7)
    running.reads("Machine", "online", 1)


def test_a_write_is_read_back_or_refused(rig, running):
    if not rig.can_be_written:
        with pytest.raises(NotDoneError):
            running.source.write(rig.unit, running.point(rig.unit, "Level"), Decimal(1), soon())
        return

    point = running.point(rig.unit, "Set point")
    assert running.source.write(rig.unit, point, Decimal(42), soon()) == 42
    with pytest.raises(NotDoneError):
        running.source.write(rig.unit, point, Decimal(43), time.monotonic() - 1)
    running.source.read_now(rig.unit, soon())
    assert rig.set_point() == 42
    assert running.latest("Machine", "Set point") == (42, "good")
