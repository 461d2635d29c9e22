"""Keeps the recorder fed, for as long as one session lasts."""

import asyncio
import logging
import time
from collections.abc import Callable

from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.clock import wall_time
from pitlamp_edge.sources.opcua_client.items import filters_of
from pitlamp_edge.sources.opcua_client.recorder import Recorder
from pitlamp_edge.sources.opcua_client.session import Session
from pitlamp_edge.sources.opcua_client.settings import OpcUaSettings
from pitlamp_edge.sources.opcua_client.subscription import Subscription
from pitlamp_edge.sources.opcua_client.values import Reading
from pitlamp_edge.sources.source import NotDoneError
from pitlamp_edge.spool.intake import Intake

log = logging.getLogger(__name__)

TICK_SECONDS = 0.05
_FAR_OFF = 10 * SECOND
_TROUBLES_SHOWN = 5


class Link:
    def __init__(self, session: Session, recorder: Recorder, intake: Intake) -> None:
        self.session, self._recorder, self._intake = session, recorder, intake
        self.subscription = Subscription(session, self._record)
        self._told: set[tuple[str, str]] = set()
        self._has_told_of_clock = False

    async def run(self, wanted: Callable[[], OpcUaSettings]) -> None:
        """Until it fails, or is cancelled."""
        settings, recheck_at = None, 0.0
        while True:
            if wanted() is not settings:
                settings = wanted()
                await self._begin(settings)
                recheck_at = time.monotonic() + settings.recheck_every
            elif settings and time.monotonic() >= recheck_at:
                await self.session.read_namespaces()
                await self.subscription.follow(filters_of(settings))
                # Some servers go quiet about a node that is deleted, or made anew.
                await self.subscription.refresh(self.subscription.items)
                recheck_at = time.monotonic() + settings.recheck_every
            self.subscription.check_alive()
            self._intake.put(self._recorder.heartbeats(wall_time()))
            await asyncio.sleep(TICK_SECONDS)

    async def read_now(self, unit: int, wanted: OpcUaSettings) -> None:
        if not (points := wanted.asset(unit).points):
            raise NotDoneError(f"the source {wanted.name} has no unit {unit}")
        while not (self._recorder.settings is wanted and self._recorder.is_online(unit)):
            self.subscription.check_alive()
            await asyncio.sleep(TICK_SECONDS)
        await self.subscription.refresh({str(point.node) for point in points})

    async def _begin(self, settings: OpcUaSettings) -> None:
        self._intake.put(self._recorder.reconfigure(settings, wall_time()))
        await self.subscription.follow(filters_of(settings))
        items = self.subscription.items
        await self.subscription.refresh([node for node in items if items[node].last is None])
        readings = {node: item.last or Reading(None) for node, item in items.items()}
        for asset in settings.assets:
            if not self._recorder.is_online(asset.unit):
                self._intake.put(self._recorder.begin(asset.unit, readings, wall_time()))

    def _record(self, readings: list[tuple[str, Reading]], sent: Microseconds | None) -> None:
        now, name = wall_time(), self._recorder.settings.name
        if sent is not None:
            self._recorder.dating.compare_clocks(sent, now)
        self._intake.put(self._recorder.take(readings, now))

        if abs(lag := self._recorder.dating.correction) > _FAR_OFF and not self._has_told_of_clock:
            self._has_told_of_clock = True
            error = f"{abs(lag) / SECOND:,.0f} s {'behind' if lag > 0 else 'ahead'}"
            log.warning("%s: the server's clock is %s; its times are corrected", name, error)

        troubles = {(node, each.trouble) for node, each in readings if each.trouble} - self._told
        self._told |= troubles
        for node, trouble in sorted(troubles)[:_TROUBLES_SHOWN]:
            log.warning("%s: no reading of %r: %s", name, node, trouble)
        if len(troubles) > _TROUBLES_SHOWN:
            log.warning("%s: no reading of %d more nodes", name, len(troubles) - _TROUBLES_SHOWN)
