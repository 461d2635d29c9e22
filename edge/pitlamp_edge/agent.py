"""Wires sources, archives, spool and uplinks together, each in a thread of its own."""

import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from joserfc.jwk import ECKey

from pitlamp.batch import ClockReading
from pitlamp.model import Sample
from pitlamp.process.vitals import showing_vitals
from pitlamp.times import Microseconds
from pitlamp_edge.archive.recorder import ArchiveRecorder
from pitlamp_edge.clock import read_clocks, wall_time
from pitlamp_edge.commands.desk import CommandDesk
from pitlamp_edge.commands.local_writes import LocalWrites
from pitlamp_edge.config import EdgeConfig, buses_among
from pitlamp_edge.delivery import Delivery
from pitlamp_edge.monitor.relay import Relay
from pitlamp_edge.monitor.window import Window
from pitlamp_edge.orders.configuration import SiteConfiguration
from pitlamp_edge.orders.taker import OrderTaker
from pitlamp_edge.sources.kinds import make_source
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.source import Outlets, Source
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool import bookmarks, records, salvage
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.known_assets import KnownAssets
from pitlamp_edge.spool.room import Room
from pitlamp_edge.spool.writer import SpoolWriter
from pitlamp_edge.timekeeper import Timekeeper
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import archive_key, load_or_make_key
from pitlamp_edge.uplink.onsite import Messenger, PortalUplink
from pitlamp_edge.uplink.trust_keeper import keep_following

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
        key, site = load_or_make_key(config.data_dir), SiteConfiguration(config)
        intake, window = Intake(kept=bookmarks.kept(spool)), Window()
        self._timekeeper = Timekeeper(config.data_dir, intake, has_centre=bool(config.uplinks))
        self._delivery = delivery = Delivery(config, key, self._timekeeper, site.profile_of)
        started = self._begin_run(spool)
        self._known_assets = KnownAssets(config.data_dir)
        room = Room(spool, config.data_dir, config.spool)
        self._writer = SpoolWriter(spool, intake, self._committed, room)
        if config.status_address:
            from pitlamp_edge import metrics  # no other edge needs to load the library

            metrics.publish(config, intake)

        buses = buses_among(site.sources) if config.archive.enabled else []
        self._archives = {bus.name: _archive_for(config, bus, key, intake) for bus in buses}
        self._sources: list[Source[Any]] = []
        for source in site.sources:
            raw = self._archives[source.name].backlog if source.name in self._archives else None
            outlets = Outlets(Timeline(started), intake, config.source_folder(source), raw, window)
            self._sources.append(make_source(source, outlets))

        self._commands = CommandDesk(config, self._sources, intake, delivery.centre_of, stop)
        self._servers = _opcua_servers(config, intake, self._sources, self._commands.local_writes)
        self._errands = self._errands_to_centres(site, window) if config.uplinks else []

    def _begin_run(self, spool: sqlite3.Connection) -> Microseconds:
        def ask_the_time() -> None:
            for first in self._config.uplinks[:1]:
                with closing(self._delivery.centre_of(first)) as centre:
                    centre.ask_the_time()

        if not self._timekeeper.start(records.last_logged(spool), ask_the_time):
            records.set_back(spool, wall_time())
        return records.begin_run(spool, read_clocks())

    def _errands_to_centres(self, site: SiteConfiguration, window: Window) -> list[_Errand]:
        config, delivery = self._config, self._delivery
        first = config.uplinks[0]  # only it gives orders: two centres would undo each other's
        centre, outbox = delivery.centre_of(first), delivery.outbox_of(first)
        taker = OrderTaker(config, centre, outbox, site, self._reconfigure, self._archives)
        relay = Relay(delivery.centre_of(first), window, is_local_only=config.local_only)
        errands: list[_Errand] = [taker.run, relay.run]
        delivery.on_first_uplinks_answer += [
            lambda answer: taker.acknowledged(answer.has_orders),
            lambda answer: relay.acknowledged(answer.is_watched),
            lambda answer: self._commands.acknowledged(answer.has_commands),
        ]

        for uplink in config.uplinks:
            if isinstance(uplink, PortalUplink):
                ends = delivery.centres[first.name], delivery.centres[uplink.name]
                errands.append(self._messenger_between(*ends).run)
            else:
                errands.append(partial(keep_following, uplink, delivery.centre_of))
        return errands

    def _messenger_between(self, centre: Centre, portal: Centre) -> Messenger:
        messenger = Messenger(centre, portal, is_thrifty=self._config.uplinks[0].thrifty)
        self._delivery.on_first_uplinks_answer.append(lambda _: messenger.centre_is_back())
        return messenger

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
        sending = self._start(
            [partial(s.run, spool_closed, give_up) for s in self._delivery.couriers]
        )
        serving = self._start([partial(run, sources_closed) for run in self._servers])
        self._start([partial(errand, sources_closed) for errand in self._errands])
        self._start(self._commands.jobs)
        timing = self._start([partial(self._timekeeper.run, give_up)])

        # Wind down the way data flows, so that each stage sees the last of the one before.
        _wait_for(listening)
        sources_closed.set()
        _wait_for(archiving + serving)
        archives_closed.set()
        _wait_for(writing)
        spool_closed.set()
        self._delivery.wake()
        _wait_for(sending, unless=self._stop.is_set)
        deadline = time.monotonic() + _LAST_DELIVERY_SECONDS
        _wait_for(sending, unless=lambda: time.monotonic() > deadline)
        give_up.set()
        _wait_for(timing)

        if self._failures:
            raise self._failures[0]

    def _committed(self, samples: list[Sample], clock: ClockReading) -> None:
        self._known_assets.note(samples)
        self._delivery.committed(samples, clock)

    def _reconfigure(self, sources: list[SourceSettings]) -> None:
        for source, settings in zip(self._sources, sources, strict=True):
            source.reconfigure(settings)
        self._delivery.rules_have_changed()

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
    config: EdgeConfig, bus: BusSettings, key: ECKey, intake: Intake
) -> ArchiveRecorder:
    assert key.private_key is not None
    return ArchiveRecorder(
        config.archive_folder(bus),
        key.private_key,
        config.archive,
        intake.put_head,
        partial(archive_key, config.data_dir),
        config.data_dir,
    )


def _opcua_servers(
    config: EdgeConfig, intake: Intake, sources: list[Source[Any]], writes: LocalWrites
) -> list[_Errand]:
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
