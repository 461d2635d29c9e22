"""`pitlamp edge run` on a pseudo-terminal."""

import os
import signal
import termios
import threading
import time
from contextlib import closing, suppress

import psutil
import pytest

from pitlamp.model import Quality
from pitlamp_edge.clock import wall_time
from pitlamp_edge.sources.modbus_listener.listener import Listener
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.source import Outlets
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool import database
from pitlamp_edge.spool.intake import Intake
from tests.support.frames import answer, ask, read
from tests.support.processes import pitlamp
from tests.support.spools import spooled, spooled_values
from tests.support.waiting import eventually


def states(samples, asset):
    return [(s.value, s.quality) for s in samples if (s.asset, s.point) == (asset, "online")]


def test_it_cannot_transmit_and_takes_every_byte_as_it_is(services, wire):
    # Left as a terminal, the port would echo, act on XOFF and Ctrl-C, and turn CR into LF.
    attributes = termios.tcgetattr(wire.port)
    attributes[0] |= termios.IXON | termios.IXOFF | termios.ICRNL
    attributes[3] |= termios.ECHO | termios.ICANON | termios.ISIG
    termios.tcsetattr(wire.port, termios.TCSANOW, attributes)

    edge = services.edge(wire.link, parity="even", baud=9600)
    edge.says("listening")
    wire.send(read(1, 0, [0x130D, 0x0311]))
    eventually(lambda: spooled_values(edge.data_dir, "unit-1", "hr.1") == [0x0311])

    assert spooled_values(edge.data_dir, "unit-1", "hr.0") == [0x130D]
    assert wire.transmitted() == b""
    assert termios.tcgetattr(wire.port)[4] == termios.B9600
    assert access_modes(edge.process.pid, os.ttyname(wire.port)) == [os.O_RDONLY]


def access_modes(pid, device):
    folder = psutil.PROCFS_PATH + f"/{pid}"
    modes = []
    for entry in os.scandir(f"{folder}/fd"):
        if os.path.realpath(entry.path) == device:
            with open(f"{folder}/fdinfo/{entry.name}") as info:  # noqa: PTH123
                modes.append(int(info.read().split()[3], 8) & os.O_ACCMODE)
    return modes


def test_a_port_that_vanishes_is_reopened_and_the_gap_recorded(services, wire):
    edge = services.edge(wire.link)
    wire.send(read(1, 0, [1, 1]) + ask(1, 0, 2))
    eventually(lambda: spooled_values(edge.data_dir, "unit-1", "hr.0"))

    wire.unplug()
    edge.says("cannot use")
    wire.plug_in()
    wire.send(answer(1, [666, 666]) + read(1, 0, [2, 2]))
    eventually(lambda: 2 in spooled_values(edge.data_dir, "unit-1", "hr.0"))

    samples = spooled(edge.data_dir)
    assert spooled_values(edge.data_dir, "unit-1", "hr.0") == [1, 2]
    assert states(samples, "bus") == [(1, Quality.GOOD), (0, Quality.GOOD), (1, Quality.GOOD)]
    assert states(samples, "unit-1") == [(1, Quality.GOOD), (0, Quality.STALE), (1, Quality.GOOD)]


def test_it_waits_for_a_port_that_is_not_there_yet(services, wire):
    wire.unplug()
    edge = services.edge(wire.link)
    edge.says("No such file")
    wire.plug_in()
    wire.send(read(1, 0, [1, 1]))
    assert eventually(lambda: spooled_values(edge.data_dir, "unit-1", "hr.0")) == [1]


def test_a_stalled_disk_does_not_stall_the_reader(services, wire):
    edge = services.edge(wire.link)
    edge.says("listening")
    with closing(database.connect(edge.data_dir)) as spool:
        spool.execute("BEGIN IMMEDIATE")
        # Many times what the pseudo-terminal holds, so this returns only if the edge reads on.
        wire.send(b"".join(read(1, 0, [count, *[0] * 99]) for count in range(2000)))
        assert spooled_values(edge.data_dir, "unit-1", "hr.0") == []

    eventually(lambda: spooled_values(edge.data_dir, "unit-1", "hr.0") == list(range(2000)))


def test_a_reader_that_was_held_up_records_a_gap_and_no_misdated_value(services, wire):
    edge = services.edge(wire.link, baud=115200)
    edge.says("listening")
    wire.send(read(1, 0, [1, 1]))
    eventually(lambda: spooled_values(edge.data_dir, "unit-1", "hr.0"))

    edge.process.send_signal(signal.SIGSTOP)
    eventually(lambda: psutil.Process(edge.process.pid).status() == psutil.STATUS_STOPPED)
    stopped = wall_time()
    os.set_blocking(wire.far_end, False)
    with suppress(BlockingIOError):  # until the kernel has no more room
        while True:
            wire.send(read(1, 0, [666, 666]))
    time.sleep(1.5)
    edge.process.send_signal(signal.SIGCONT)
    edge.says("was not read in time")

    def is_heard_again():
        with suppress(BlockingIOError):
            wire.send(read(1, 0, [2, 2]))
        return 2 in spooled_values(edge.data_dir, "unit-1", "hr.0")

    eventually(is_heard_again)
    samples = spooled(edge.data_dir)
    assert spooled_values(edge.data_dir, "unit-1", "hr.0") == [1, 2]
    assert states(samples, "unit-1") == [(1, Quality.GOOD), (0, Quality.STALE), (1, Quality.GOOD)]
    assert all(each.time < stopped for each in samples if each.quality is Quality.STALE)


def test_a_clean_stop_spools_everything_and_closes_the_record(services, wire):
    edge = services.edge(wire.link)
    wire.send(read(1, 0, [1, 1]))
    eventually(lambda: spooled_values(edge.data_dir, "unit-1", "hr.0"))
    assert edge.stop() == 0
    assert states(spooled(edge.data_dir), "unit-1")[-1] == (0, Quality.STALE)
    assert "6 samples waiting" in pitlamp("edge", "status", edge.file).stdout


def test_a_second_agent_on_one_folder_is_refused(services, wire):
    edge = services.edge(wire.link)
    edge.says("listening")
    assert "already running" in pitlamp("edge", "run", edge.file, check=False).stderr


@pytest.fixture
def small_intake(wire):
    intake, stop = Intake(capacity=4), threading.Event()
    listener = Listener(
        ListenerSettings(port=wire.link), Outlets(Timeline(), intake, wire.link.parent)
    )
    thread = threading.Thread(target=listener.run, args=(stop,))
    thread.start()
    yield intake
    stop.set()
    thread.join()


def test_full_memory_is_a_recorded_gap_and_no_wrong_value(small_intake, wire):
    intake = small_intake
    wire.send(read(1, 0, [1, 1]))
    eventually(lambda: states(intake.oldest(99), "unit-1")[1:] == [(0, Quality.STALE)])
    wire.send(read(1, 0, [2, 1]))

    intake.discard(6)
    wire.send(read(1, 0, [2, 1]))
    values = eventually(lambda: [s for s in intake.oldest(99) if s.point != "online"])
    assert [(s.point, s.value) for s in values] == [("hr.0", 2)]
