"""Wires sources, archives, spool and uplinks together, each in a thread of its own.

A part that the file does not ask for is not imported: its libraries would cost memory and time.
"""

import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from pitlamp.batch import ClockReading
from pitlamp.model import Sample
from pitlamp.process.vitals import showing_vitals
from pitlamp.times import Microseconds
from pitlamp_edge import edge_key
from pitlamp_edge.archive.envelope import SigningKey
from pitlamp_edge.archive.recorder import ArchiveRecorder
from pitlamp_edge.clock import read_clocks, wall_time
from pitlamp_edge.commands.allow_list import AllowList
from pitlamp_edge.commands.journal import Journal
from pitlamp_edge.commands.local_writes import LocalWrites
from pitlamp_edge.config import EdgeConfig, buses_among
from pitlamp_edge.monitor.window import Window
from pitlamp_edge.orders.configuration import SiteConfiguration
from pitlamp_edge.sources.kinds import make_source
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.source import Outlets, Source
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool import bookmarks, database, records, salvage
from pitlamp_edge.spool.courier import Courier
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.known_assets import KnownAssets
from pitlamp_edge.spool.room import Room
from pitlamp_edge.spool.writer import SpoolWriter
from pitlamp_edge.timekeeper import Timekeeper

if TYPE_CHECKING:
    from pitlamp_edge.centres import Centres

_LAST_DELIVERY_SECONDS = 3
"""How long a stopping agent goes on sending. What is left stays in the spool."""

_Errand = Callable[[threading.Event], None]
"""It runs until the event is set."""


class Agent:
    def __init__(self, config: EdgeConfig, stop: threading.Event) -> None:
        self._config = config
        self._stop = stop
        self._failures: list[Exception] = []

        spool = salvage.open_spool(config.data_dir)
        keep_cursors(spool, config.cursors)
        key, site = edge_key.load_or_make(config.data_dir), SiteConfiguration(config)
        intake, window = Intake(kept=bookmarks.kept(spool)), Window()
        self._timekeeper = Timekeeper(config.data_dir, intake, has_centre=bool(config.uplinks))
        self._centres = centres = _centres_of(config, self._timekeeper, site)
        self._couriers = [*(centres.senders if centres else []), *_publishers(config)]
        started = self._begin_run(spool)
        self._known_assets = KnownAssets(config.data_dir)
        room = Room(spool, config.data_dir, config.spool)
        self._writer = SpoolWriter(spool, intake, self._committed, room)
        _publish_metrics(config, intake)

        buses = buses_among(site.sources) if config.archive.enabled else []
        self._archives = {bus.name: _archive_for(config, bus, key, intake) for bus in buses}
        self._sources: list[Source[Any]] = []
        for source in site.sources:
            raw = self._archives[source.name].backlog if source.name in self._archives else None
            outlets = Outlets(Timeline(started), intake, config.source_folder(source), raw, window)
            self._sources.append(make_source(source, outlets))

        journal = Journal(config.data_dir, has_centre=bool(config.uplinks))
        allow_list = AllowList(config.writes, config.sources, self._sources)
        writes = LocalWrites(allow_list, journal)
        self._servers = _opcua_servers(config, intake, self._sources, writes)
        self._errands = centres.errands(self._sources, self._archives, window) if centres else []
        self._command_jobs = (
            centres.command_jobs(self._sources, intake, allow_list, journal, stop)
            if centres
            else []
        )

    def _begin_run(self, spool: sqlite3.Connection) -> Microseconds:
        ask_the_time = self._centres.ask_the_time if self._centres else lambda: None
        if not self._timekeeper.start(records.last_logged(spool), ask_the_time):
            records.set_back(spool, wall_time())
        return records.begin_run(spool, read_clocks())

    def run(self, *, once: bool = False) -> None:
        """Run until stopped or, with `once`, until every port has closed and all is delivered."""
        with showing_vitals(self._config.status_address, self._writer.pulse, self._writer.trouble):
            self._run(once)

    def _run(self, once: bool) -> None:
        sources_closed, archives_closed, spool_closed, give_up = (
            threading.Event() for _ in range(4)
        )
        listening = self._start(
            [partial(s.run, self._stop, reopen=not once) for s in self._sources]
        )
        archiving = self._start(
            [partial(each.run, sources_closed) for each in self._archives.values()]
        )
        writing = self._start([partial(self._writer.run, archives_closed)])
        sending = self._start([partial(s.run, spool_closed, give_up) for s in self._couriers])
        serving = self._start([partial(run, sources_closed) for run in self._servers])
        self._start([partial(errand, sources_closed) for errand in self._errands])
        self._start(self._command_jobs)
        timing = self._start([partial(self._timekeeper.run, give_up)])

        # Wind down the way data flows, so that each stage sees the last of the one before.
        _wait_for(listening)
        sources_closed.set()
        _wait_for(archiving + serving)
        archives_closed.set()
        _wait_for(writing)
        spool_closed.set()
        self._wake_couriers()
        _wait_for(sending, unless=self._stop.is_set)
        deadline = time.monotonic() + _LAST_DELIVERY_SECONDS
        _wait_for(sending, unless=lambda: time.monotonic() > deadline)
        give_up.set()
        _wait_for(timing)

        if self._failures:
            raise self._failures[0]

    def _committed(self, samples: list[Sample], clock: ClockReading) -> None:
        self._known_assets.note(samples)
        if self._centres:
            self._centres.committed(samples, clock)
        self._wake_couriers()

    def _wake_couriers(self) -> None:
        for courier in self._couriers:
            courier.wake()

    def _start(self, jobs: Sequence[Callable[[], None]]) -> list[threading.Thread]:
        threads = [threading.Thread(target=self._guarded, args=(job,), daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        return threads

    def _guarded(self, job: Callable[[], None]) -> None:
        # An agent with a dead thread would look alive. End it, for the service manager to restart.
        try:
            job()
        except Exception as error:
            self._failures.append(error)
            self._stop.set()


def _archive_for(
    config: EdgeConfig, bus: BusSettings, key: SigningKey, intake: Intake
) -> ArchiveRecorder:
    newest_key = partial(edge_key.read, config.data_dir / edge_key.KEY_FILE)
    folder = config.archive_folder(bus)
    return ArchiveRecorder(
        folder, key, config.archive, intake.put_head, newest_key, config.data_dir
    )


def _centres_of(
    config: EdgeConfig, timekeeper: Timekeeper, site: SiteConfiguration
) -> "Centres | None":
    if not config.uplinks:
        return None
    from pitlamp_edge.centres import Centres

    return Centres(config, timekeeper, site)


def _publishers(config: EdgeConfig) -> list[Courier]:
    if config.mqtt is None:
        return []
    from pitlamp_edge.mqtt.publisher import Publisher

    return [Publisher(config.mqtt, database.connect(config.data_dir))]


def _publish_metrics(config: EdgeConfig, intake: Intake) -> None:
    if config.status_address:
        from pitlamp_edge import metrics

        metrics.publish(config, intake)


def _opcua_servers(
    config: EdgeConfig, intake: Intake, sources: list[Source[Any]], writes: LocalWrites
) -> list[_Errand]:
    if config.opcua_server is None:
        return []
    from pitlamp_edge.opcua_server.server import OpcuaServer

    folder = config.data_dir / "opcua-server"
    server = OpcuaServer(
        config.opcua_server, folder, intake, sources, config.writes, writes.write, writes.refuse
    )
    return [server.run]


def _wait_for(threads: list[threading.Thread], unless: Callable[[], bool] = lambda: False) -> None:
    for thread in threads:
        while thread.is_alive() and not unless():
            thread.join(0.1)
