"""Wires sources, archives, spool and uplinks together, each in a thread of its own."""

import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from pitlamp import onsite
from pitlamp.batch import ClockReading
from pitlamp.model import Sample
from pitlamp.process.vitals import showing_vitals
from pitlamp.sync import Acknowledgement
from pitlamp.times import Microseconds
from pitlamp_edge.archive.recorder import ArchiveRecorder
from pitlamp_edge.clock import read_clocks, wall_time
from pitlamp_edge.commands.desk import CommandDesk
from pitlamp_edge.commands.local_writes import LocalWrites
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.monitor.relay import Relay
from pitlamp_edge.monitor.window import Window
from pitlamp_edge.orders.configuration import SiteConfiguration
from pitlamp_edge.orders.taker import OrderTaker
from pitlamp_edge.sources.kinds import make_source
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.source import Outlets, Source
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool import bookmarks, database, records, salvage
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.outbox import Outbox, keep_cursors
from pitlamp_edge.spool.room import Room
from pitlamp_edge.spool.writer import SpoolWriter
from pitlamp_edge.timekeeper import Timekeeper
from pitlamp_edge.uplink.bandwidth import Throttle
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, archive_key, load_or_make_key
from pitlamp_edge.uplink.onsite import Messenger, PortalUplink
from pitlamp_edge.uplink.pacing import Pacing
from pitlamp_edge.uplink.sender import Courier, Sender
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_edge.uplink.status import StatusGauge
from pitlamp_edge.uplink.trust_keeper import keep_following

_LAST_DELIVERY_SECONDS = 3
"""How long a stopping agent goes on sending. What is left stays in the spool."""


class Agent:
    def __init__(self, config: EdgeConfig, stop: threading.Event) -> None:
        self._stop = stop
        self._failures: list[Exception] = []

        spool = salvage.open_spool(config.data_dir)
        keep_cursors(spool, config.cursors)
        key = load_or_make_key(config.data_dir)
        throttles = {
            each.name: Throttle(each.max_bytes_per_second)
            for each in config.uplinks
            if each.max_bytes_per_second
        }

        def centre_of(uplink: UplinkSettings) -> Centre:
            saved = EnrolmentFile(config.data_dir, uplink.name)
            # Only the first sets the clock: a site's own portal has just this PC's.
            on_date = self._timekeeper.steer if uplink is config.uplinks[0] else None
            return Centre(uplink, key, saved, throttles.get(uplink.name), on_date)

        intake = Intake(kept=bookmarks.kept(spool))
        self._timekeeper = Timekeeper(config.data_dir, intake, has_centre=bool(config.uplinks))
        started = self._begin_run(spool, [centre_of(first) for first in config.uplinks[:1]])
        room = Room(spool, config.data_dir, config.spool)
        self._writer = SpoolWriter(spool, intake, self._committed, room)
        self._status_address = config.status_address
        if config.status_address:
            from pitlamp_edge import metrics  # no other edge needs to load the library

            metrics.publish(config, intake)
        self._sources: list[Source[Any]] = []
        self._archives: dict[str, ArchiveRecorder] = {}
        site, window = SiteConfiguration(config), Window()
        for source in site.sources:
            raw = None
            if config.archive.enabled and isinstance(source, BusSettings):
                assert key.private_key is not None
                folder = config.archive_folder(source)
                newest_key = partial(archive_key, config.data_dir)
                self._archives[source.name] = ArchiveRecorder(
                    folder,
                    key.private_key,
                    config.archive,
                    intake.put_head,
                    newest_key,
                    config.data_dir,
                )
                raw = self._archives[source.name].backlog
            outlets = Outlets(Timeline(started), intake, config.source_folder(source), raw, window)
            self._sources.append(make_source(source, outlets))

        self._pacings = {each.name: Pacing(each, site.profile_of) for each in config.uplinks}

        def connection(uplink: UplinkSettings) -> tuple[Centre, Outbox]:
            size = self._pacings[uplink.name].batch_samples
            return centre_of(uplink), Outbox(database.connect(config.data_dir), uplink.name, size)

        # Only the first uplink gives orders: two centres would undo each other's.
        self._takers = [
            OrderTaker(config, *connection(first), site, self._reconfigure, self._archives)
            for first in config.uplinks[:1]
        ]
        self._relays = [
            Relay(centre_of(first), window, is_local_only=config.local_only)
            for first in config.uplinks[:1]
        ]
        self._trust_keepers = [
            partial(keep_following, each, centre_of)
            for each in config.uplinks
            if not isinstance(each, PortalUplink)
        ]
        self._commands = CommandDesk(config, self._sources, intake, centre_of, stop)
        self._servers = _opcua_servers(config, intake, self._sources, self._commands.local_writes)
        self._senders: list[Courier] = []
        centres = {}
        for uplink in config.uplinks:
            centre, outbox = connection(uplink)
            centres[uplink.name] = centre
            acknowledged = self._acknowledged if uplink is config.uplinks[0] else None
            pacing = self._pacings[uplink.name]
            gauge = StatusGauge(outbox, config.data_dir, pacing.reports_every)
            self._senders.append(Sender(uplink.name, outbox, centre, acknowledged, gauge, pacing))
        self._messengers = [
            Messenger(centres[first.name], centres[onsite.UPLINK_NAME], is_thrifty=first.thrifty)
            for first in config.uplinks[:1]
            if isinstance(config.uplinks[-1], PortalUplink)
        ]
        if config.mqtt:
            from pitlamp_edge.mqtt.publisher import Publisher  # no other edge needs to load paho

            self._senders.append(Publisher(config.mqtt, database.connect(config.data_dir)))

    def _begin_run(self, spool: sqlite3.Connection, centres: list[Centre]) -> Microseconds:
        def ask_the_time() -> None:
            for centre in centres:
                with closing(centre):
                    centre.ask_the_time()

        if not self._timekeeper.start(records.last_logged(spool), ask_the_time):
            records.set_back(spool, wall_time())
        return records.begin_run(spool, read_clocks())

    def run(self, *, once: bool = False) -> None:
        """Run until stopped or, with `once`, until every port has closed and all is delivered."""
        with showing_vitals(self._status_address, self._writer.pulse, self._writer.trouble):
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
        sending = self._start([partial(s.run, spool_closed, give_up) for s in self._senders])
        serving = self._start([partial(run, sources_closed) for run in self._servers])
        self._start([partial(taker.run, sources_closed) for taker in self._takers])
        self._start([partial(relay.run, sources_closed) for relay in self._relays])
        self._start([partial(each.run, sources_closed) for each in self._messengers])
        self._start([partial(keep, sources_closed) for keep in self._trust_keepers])
        self._start(self._commands.jobs)
        timing = self._start([partial(self._timekeeper.run, give_up)])

        # Wind down the way data flows, so that each stage sees the last of the one before.
        _wait_for(listening)
        sources_closed.set()
        _wait_for(archiving + serving)
        archives_closed.set()
        _wait_for(writing)
        spool_closed.set()
        self._wake_senders()
        _wait_for(sending, unless=self._stop.is_set)
        deadline = time.monotonic() + _LAST_DELIVERY_SECONDS
        _wait_for(sending, unless=lambda: time.monotonic() > deadline)
        give_up.set()
        _wait_for(timing)

        if self._failures:
            raise self._failures[0]

    def _acknowledged(self, answer: Acknowledgement) -> None:
        self._takers[0].acknowledged(answer.has_orders)
        self._relays[0].acknowledged(answer.is_watched)
        self._commands.acknowledged(answer.has_commands)
        for messenger in self._messengers:
            messenger.centre_is_back()

    def _reconfigure(self, sources: list[SourceSettings]) -> None:
        for source, settings in zip(self._sources, sources, strict=True):
            source.reconfigure(settings)
        for pacing in self._pacings.values():
            pacing.rules_have_changed()

    def _committed(self, samples: list[Sample], clock: ClockReading) -> None:
        for pacing in self._pacings.values():
            pacing.follow(samples, clock)
        self._wake_senders()

    def _wake_senders(self) -> None:
        for sender in self._senders:
            sender.wake()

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


def _opcua_servers(
    config: EdgeConfig, intake: Intake, sources: list[Source[Any]], writes: LocalWrites
) -> list[Callable[[threading.Event], None]]:
    if config.opcua_server is None:
        return []
    from pitlamp_edge.opcua_server.server import OpcuaServer  # asyncua is slow to import

    folder = config.data_dir / "opcua-server"
    server = OpcuaServer(
        config.opcua_server, folder, intake, sources, config.writes, writes.write, writes.refuse
    )
    return [server.run]


def _wait_for(threads: list[threading.Thread], unless: Callable[[], bool] = lambda: False) -> None:
    for thread in threads:
        while thread.is_alive() and not unless():
            thread.join(0.1)
