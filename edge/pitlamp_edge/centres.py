"""All of an agent's dealings with centres. An edge without uplinks never loads this."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from pitlamp.batch import ClockReading
from pitlamp.model import Sample
from pitlamp.sync import Acknowledgement
from pitlamp_edge.archive.recorder import ArchiveRecorder
from pitlamp_edge.commands.allow_list import AllowList
from pitlamp_edge.commands.desk import CommandDesk
from pitlamp_edge.commands.journal import Journal
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.monitor.relay import Relay
from pitlamp_edge.monitor.window import Window
from pitlamp_edge.orders.configuration import SiteConfiguration
from pitlamp_edge.orders.taker import OrderTaker
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.source import Source
from pitlamp_edge.spool import database
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.timekeeper import Timekeeper
from pitlamp_edge.uplink.bandwidth import Throttle
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, load_or_make_key
from pitlamp_edge.uplink.messenger import Messenger
from pitlamp_edge.uplink.onsite import PortalUplink
from pitlamp_edge.uplink.pacing import Pacing
from pitlamp_edge.uplink.sender import Sender
from pitlamp_edge.uplink.sent_marks import SentMarks
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_edge.uplink.status import StatusGauge
from pitlamp_edge.uplink.trust_keeper import keep_following


class Centres:
    """Only the first gives orders and commands: two would undo each other's."""

    def __init__(self, config: EdgeConfig, timekeeper: Timekeeper, site: SiteConfiguration) -> None:
        self._config = config
        self._key = load_or_make_key(config.data_dir)
        self._timekeeper = timekeeper
        self._site = site
        self._first = config.uplinks[0]
        self._pacings = {each.name: Pacing(each, site.profile_of) for each in config.uplinks}
        self._throttles = {
            each.name: Throttle(each.max_bytes_per_second)
            for each in config.uplinks
            if each.max_bytes_per_second
        }
        self._on_first_centres_answer: list[Callable[[Acknowledgement], None]] = []
        self._senders_connections = {each.name: self._connect(each) for each in config.uplinks}
        self.senders = [self._sender_for(each) for each in config.uplinks]

    def ask_the_time(self) -> None:
        with closing(self._connect(self._first)) as centre:
            centre.ask_the_time()

    def committed(self, samples: list[Sample], clock: ClockReading) -> None:
        for pacing in self._pacings.values():
            pacing.follow(samples, clock)

    def errands(
        self,
        sources: Sequence[Source[Any]],
        archives: Mapping[str, ArchiveRecorder],
        window: Window,
    ) -> list[Callable[[threading.Event], None]]:
        """Orders, the live monitor, trust, and the portal's calls. Each runs until its event."""
        config, first = self._config, self._first
        apply = partial(self._reconfigure, sources)
        taker = OrderTaker(
            config, self._connect(first), self._outbox_of(first), self._site, apply, archives
        )
        relay = Relay(self._connect(first), window, is_local_only=config.local_only)
        self._on_first_centres_answer += [
            lambda answer: taker.acknowledged(answer.has_orders),
            lambda answer: relay.acknowledged(answer.is_watched),
        ]
        return [taker.run, relay.run, *map(self._errand_for, config.uplinks)]

    def command_jobs(
        self,
        sources: Sequence[Source[Any]],
        intake: Intake,
        allow_list: AllowList,
        journal: Journal,
        stop: threading.Event,
    ) -> Sequence[Callable[[], None]]:
        connect, lead = partial(self._connect, self._first), self.senders[0].lead
        desk = CommandDesk(self._config, sources, intake, allow_list, journal, connect, lead, stop)
        self._on_first_centres_answer.append(lambda answer: desk.acknowledged(answer.has_commands))
        return desk.jobs

    def _errand_for(self, uplink: UplinkSettings) -> Callable[[threading.Event], None]:
        if not isinstance(uplink, PortalUplink):
            return partial(keep_following, uplink, self._connect)
        centre, portal = (self._senders_connections[each.name] for each in (self._first, uplink))
        messenger = Messenger(centre, portal, is_thrifty=self._first.thrifty)
        self._on_first_centres_answer.append(lambda _: messenger.centre_is_back())
        return messenger.run

    def _reconfigure(self, sources: Sequence[Source[Any]], pushed: list[SourceSettings]) -> None:
        for source, settings in zip(sources, pushed, strict=True):
            source.reconfigure(settings)
        for pacing in self._pacings.values():
            pacing.rules_have_changed()

    def _connect(self, uplink: UplinkSettings) -> Centre:
        saved = EnrolmentFile(self._config.data_dir, uplink.name)
        # Only the first sets the clock: a site's own portal has just this PC's.
        on_date = self._timekeeper.steer if uplink is self._first else None
        return Centre(uplink, self._key, saved, self._throttles.get(uplink.name), on_date)

    def _outbox_of(self, uplink: UplinkSettings) -> Outbox:
        spool = database.connect(self._config.data_dir)
        return Outbox(spool, uplink.name, self._pacings[uplink.name].batch_samples)

    def _sender_for(self, uplink: UplinkSettings) -> Sender:
        name, data_dir = uplink.name, self._config.data_dir
        outbox, pacing = self._outbox_of(uplink), self._pacings[name]
        return Sender(
            name,
            outbox,
            self._senders_connections[name],
            self._answered if uplink is self._first else None,
            StatusGauge(outbox, data_dir, pacing.reports_every),
            pacing,
            SentMarks(data_dir, name),
        )

    def _answered(self, answer: Acknowledgement) -> None:
        for listener in self._on_first_centres_answer:
            listener(answer)
