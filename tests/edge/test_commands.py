"""The edge's side of commands, with a real poller and Modbus server, and a scripted centre."""

import logging
import sqlite3
import threading
from contextlib import closing
from decimal import Decimal
from types import SimpleNamespace
from uuid import uuid4

import pytest

from pitlamp.commands import Call
from pitlamp.errors import PitlampError
from pitlamp.process.document_files import Folder
from pitlamp.times import SECOND
from pitlamp_edge.clock import monotonic_time
from pitlamp_edge.commands import journal, local_writes
from pitlamp_edge.commands.allow_list import AllowList
from pitlamp_edge.commands.desk import CommandDesk
from pitlamp_edge.commands.journal import Journal
from pitlamp_edge.commands.local_writes import LocalWrites
from pitlamp_edge.commands.recent_logs import RecentLogs, secrets_in
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.sources.source import NotDoneError
from pitlamp_edge.spool import database
from pitlamp_edge.uplink.centre import GivenCommands, UplinkError
from pitlamp_edge.uplink.lead import Lead
from tests.support.commands import ALLOWED, Machine
from tests.support.sources import Running
from tests.support.waiting import eventually

pytestmark = pytest.mark.polling

UPLINK = {"url": "http://127.0.0.1:9", "enrolment_token": "open sesame"}


class ScriptedCentre:
    def __init__(self):
        self.answers, self.reports, self.polls = [], [], []
        self.is_away = False

    def is_enrolled(self):
        return True

    def commands(self, call):
        call = Call.model_validate_json(call.model_dump_json())
        if call.poll and call.poll.wait_seconds:
            eventually(lambda: self.answers or self.is_away)
        if self.is_away:
            raise UplinkError("away")
        self.reports += call.reports
        self.polls += filter(None, [call.poll])
        answer, seconds = self.answers.pop(0) if call.poll and self.answers else ({}, 0)
        return GivenCommands.model_validate({"held_seconds": 0} | answer), seconds

    def give(self, task, command_id=None, took=0, **answer):
        command = {"id": command_id or uuid4(), "task": task, "actor": "me", "seconds_left": 60}
        self.answers.append(({"commands": [command]} | answer, took))
        return command["id"]

    def outcomes(self, command_id):
        return [r for r in self.reports if r.id == command_id and r.state != "received"]

    def outcome(self, *details, **named):
        command_id = self.give(*details, **named)
        return eventually(lambda: self.outcomes(command_id))[0]


def write(value, **changes):
    return {"kind": "write", "asset": "Machine", "point": "Set point", "value": value} | changes


@pytest.fixture
def machine(tmp_path):
    with closing(Machine(tmp_path)) as machine:
        yield machine


@pytest.fixture
def start(tmp_path, machine):
    """Starts a desk on the same folder; the one before it stops."""
    other = {"port": str(tmp_path / "none"), "name": "other", "asset_prefix": "other-"}
    stops, centres, handlers = [], [], logging.getLogger().handlers[:]

    def stop_all():
        for stop, centre in zip(stops, centres, strict=True):
            stop.set()
            centre.is_away = True

    def start(**changes):
        stop_all()
        document = {"version": 1, "data_dir": ".", "sources": [machine.source, other]}
        document |= {"writes": [ALLOWED], "uplinks": [UPLINK]} | changes
        config = EdgeConfig.model_validate(document, context=Folder(tmp_path))
        database.connect(tmp_path).close()
        centre, stop = ScriptedCentre(), threading.Event()
        sources = [polled.source, listening.source]
        kept = Journal(tmp_path, has_centre=bool(config.uplinks))
        allowed = AllowList(config.writes, config.sources, sources)
        edge = SimpleNamespace(local_writes=LocalWrites(allowed, kept), lead=Lead(10))
        edge.lead.confirm(monotonic_time())
        stops.append(stop)
        centres.append(centre)
        if config.uplinks:
            edge.desk = CommandDesk(
                config, sources, polled.intake, allowed, kept, lambda: centre, edge.lead, stop
            )
            for job in edge.desk.jobs:
                threading.Thread(target=job, daemon=True).start()
        return edge, centre

    with Running(tmp_path, machine.source) as polled, Running(tmp_path, other) as listening:
        polled.reads("Machine", "Level", 0)
        start.source = polled.source
        yield start
        machine.may_answer.set()
        stop_all()
    logging.getLogger().handlers[:] = handlers


def test_each_outcome_of_a_write_and_none_is_repeated(start, machine):
    _, centre = start()
    done = centre.outcome(write("42.0"))
    assert (done.state, done.read_back) == ("done", "42")
    differs = centre.outcome(write("85"))
    assert (differs.state, differs.read_back) == ("differs", "80")
    for task, cause in [
        (write("91"), "allows 10 to 90"),
        (write("50", point="Level"), "access: write"),
        (write("50", only_if="a later release's idea"), "does not understand"),
        ({"kind": "reboot"}, "does not understand"),
        ({"kind": "read_now", "asset": "other-unit-1"}, "only listens"),
        ({"kind": "read_now", "asset": "Nothing"}, "no asset"),
        ({"kind": "restart", "source": "nothing"}, "the sources are bus, other"),
    ]:
        refused = centre.outcome(task)
        assert (refused.state, cause in refused.detail) == ("failed", True), refused

    assert centre.outcome(write("11"), took=100, held_seconds=39).state == "expired"
    assert centre.outcome(write("12"), took=100, held_seconds=99).state == "done"

    _, restored_centre = start()
    assert restored_centre.outcome(write("42.0"), done.id) == done
    _, centre = start(local_only=True)
    assert "local_only" in centre.outcome(write("13")).detail
    assert "local_only" in centre.outcome({"kind": "logs"}).detail
    assert centre.polls[0].offer.writable == []
    assert machine.written == [42, 85, 12]


def test_a_slow_write_holds_up_only_its_own_source(start, machine):
    _, centre = start()
    machine.may_answer.clear()
    slow = centre.give(write("20"))
    eventually(lambda: machine.written)
    behind, too_late = centre.give(write("30")), centre.give(write("40"), took=59.999)
    assert centre.outcome({"kind": "read_now", "asset": "other-unit-1"}).state == "failed"
    assert centre.outcome({"kind": "diagnostics"}).output.diagnostics.memory_percent > 0
    assert centre.outcomes(slow) == centre.outcomes(behind) == []

    machine.may_answer.set()
    assert eventually(lambda: centre.outcomes(too_late))[0].state == "expired"
    assert machine.written == [20, 30]


def test_a_pc_that_may_be_a_clone_writes_only_once_the_centre_follows_it(start, machine):
    edge, centre = start()
    edge.lead.confirm(monotonic_time() - 46 * SECOND)  # another copy may have taken over since
    unsure = centre.outcome(write("20"), took=59.9)
    assert (unsure.state, "may be a clone" in unsure.detail) == ("failed", True)
    assert centre.outcome({"kind": "logs"}).state == "done"

    def given_in_doubt(value):
        edge.lead.lose(to_another_copy=False)
        command_id = centre.give(write(value))
        eventually(lambda: not centre.answers)
        return command_id

    held_back = given_in_doubt("30")
    edge.lead.confirm(monotonic_time())
    assert eventually(lambda: centre.outcomes(held_back))[0].state == "done"
    refused = given_in_doubt("40")
    edge.lead.lose(to_another_copy=True)
    assert "another copy" in eventually(lambda: centre.outcomes(refused))[0].detail
    assert machine.written == [30]


def test_a_clone_that_waits_asks_for_no_commands(start, monkeypatch):
    turns = []
    monkeypatch.setattr(start.source, "show", turns.append)
    edge, centre = start(uplinks=[UPLINK | {"thrifty": True}])
    edge.lead.lose(to_another_copy=True)
    command_id = centre.give({"kind": "logs"})
    edge.desk.acknowledged(True)
    eventually(lambda: len(turns) > 2)
    assert centre.polls == []

    edge.lead.confirm(monotonic_time())
    assert eventually(lambda: centre.outcomes(command_id))[0].state == "done"


def test_nothing_is_written_without_the_journal(start, machine, tmp_path):
    edge, centre = start()
    with closing(sqlite3.connect(tmp_path / "commands.sqlite")) as disk:
        disk.execute(
            "CREATE TRIGGER full BEFORE INSERT ON entries BEGIN SELECT raise(FAIL, 'no room'); END"
        )
    command_id = centre.give(write("20"))
    centre.answers.append(({}, 0))
    assert "no room" in eventually(lambda: centre.outcomes(command_id))[0].detail
    with pytest.raises(NotDoneError, match="no room"):
        edge.local_writes.write("scada", "Machine", "Set point", Decimal(20))
    assert machine.written == []


def test_a_thrifty_channel_calls_when_told_and_a_display_ends_with_contact(start, monkeypatch):
    shown = []
    monkeypatch.setattr(start.source, "show", shown.append)
    edge, centre = start(uplinks=[UPLINK | {"thrifty": True}])
    edge.desk.acknowledged(False)
    eventually(lambda: shown)
    edge.desk.acknowledged(False)
    command_id = centre.give({"kind": "logs"}, on_display=["Machine", "other-unit-7"])
    edge.desk.acknowledged(True)
    eventually(lambda: centre.outcomes(command_id) and len(shown) == 3)
    assert [(poll.wait_seconds, bool(poll.offer)) for poll in centre.polls] == [
        (0, True),
        (0, False),
        (0, False),
    ]

    _, centre = start()
    centre.answers.append(({"on_display": ["Machine"]}, 0))
    eventually(lambda: shown[-1] == {1})
    centre.is_away = True
    eventually(lambda: shown[-1] == set())


def test_local_writes_wait_for_the_centre_and_the_journal_is_bounded(
    start, machine, tmp_path, monkeypatch
):
    monkeypatch.setattr(local_writes, "MOST_UNREPORTED", 3)
    monkeypatch.setattr(local_writes, "MOST_UNREPORTED_FOR_REFUSALS", 2)
    monkeypatch.setattr(journal, "KEPT", 2)
    edge, centre = start()
    centre.is_away = True

    def set_to(value):
        return edge.local_writes.write("scada", "Machine", "Set point", Decimal(value))

    with pytest.raises(NotDoneError, match="allows 10 to 90"):
        set_to("NaN")
    for _ in range(5):
        edge.local_writes.refuse("odd\0\ud800", "Machine", "", "x" * 5000, "not a number")
    assert set_to(85) == 80
    with pytest.raises(NotDoneError, match="journal is full"):
        set_to(20)

    edge, centre = start()
    eventually(lambda: len(journal.newest_entries(tmp_path, 99)) == 2)
    assert [(r.state, r.local.value[:3]) for r in centre.reports] == [
        ("failed", "NaN"),
        ("failed", "xxx"),
        ("differs", "85"),
    ]

    edge, _ = start(uplinks=[])
    assert [set_to(value) for value in (21, 22, 23, 24)] == [21, 22, 23, 24]
    for _ in range(300):
        edge.local_writes.refuse("scada", "Machine", "Level", "1", "read only")
    assert len(journal.newest_entries(tmp_path, 999)) <= 104


def test_a_journal_from_a_later_release_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "commands.sqlite")) as later:
        later.execute("PRAGMA user_version = 2")
    with pytest.raises(PitlampError, match="format version 2"):
        Journal(tmp_path, has_centre=True)


def test_logs_are_bounded_and_hold_no_secret():
    config = EdgeConfig(version=1, sources=[{"port": "tcp://127.0.0.1:9"}], uplinks=[UPLINK])
    logs, log = RecentLogs(secrets_in(config)), logging.Logger("alone")
    log.addHandler(logs)
    for number in range(600):
        log.info("line %d %s", number, "x" * 2000)
    for secret in [
        "said open sesame",
        "at opc.tcp://user:sesame@plc:4840/",
        "Authorization: Bearer sesame",
        "{'password': 'a sesame'}",
        "api_token=sesame",
        f"edge_{'sesame' * 7}",
    ]:
        log.warning("cannot connect: %s", secret)

    lines = logs.lines()
    assert (len(lines), max(map(len, lines))) == (500, 1000)
    assert "sesame" not in str(lines)
    assert lines[-5].endswith("WARNING cannot connect: at opc.tcp://[hidden]@plc:4840/")
