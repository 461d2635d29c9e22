"""Puts together all that takes the first centre's commands."""

import logging
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pitlamp.commands import Offer, Writable
from pitlamp_edge.commands.actions import Actions
from pitlamp_edge.commands.allow_list import AllowList
from pitlamp_edge.commands.channel import Channel
from pitlamp_edge.commands.diagnostics import Examiner
from pitlamp_edge.commands.journal import Journal
from pitlamp_edge.commands.recent_logs import RecentLogs, secrets_in
from pitlamp_edge.commands.reporter import Reporter
from pitlamp_edge.commands.runner import Runner
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.sources.source import Source
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.lead import Lead


class CommandDesk:
    def __init__(
        self,
        config: EdgeConfig,
        sources: Sequence[Source[Any]],
        intake: Intake,
        allow_list: AllowList,
        journal: Journal,
        connect: Callable[[], Centre],
        lead: Lead,
        stop: threading.Event,
    ) -> None:
        logs = RecentLogs(secrets_in(config))
        logging.getLogger().addHandler(logs)
        actions = Actions(
            sources, allow_list, logs.lines, Examiner(config, sources, intake).diagnose
        )
        reporter = Reporter(connect(), journal)
        runner = Runner(
            actions, journal, lead, stop, reporter.wake, is_local_only=config.local_only
        )
        self._channel = Channel(
            connect(), runner, lead, _offer_of(config), only_when_told=config.uplinks[0].thrifty
        )
        self.jobs = [partial(self._channel.run, stop), partial(reporter.run, stop)]
        """Each needs a thread, which must not be waited for."""

    def acknowledged(self, has_commands: bool) -> None:
        """From the first uplink's sender."""
        self._channel.acknowledged(has_commands)


def _offer_of(config: EdgeConfig) -> Offer:
    return Offer(
        sources=[source.name for source in config.sources],
        writable=[] if config.local_only else [Writable(**dict(each)) for each in config.writes],
    )
