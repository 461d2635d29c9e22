"""Where batches queue for the inbox.

Live edges' small batches share a transaction. Backlogs' large ones queue apart from them, and from
the portal's requests, so that a fleet coming back from an outage starves neither.
"""

import asyncio
import logging
from collections.abc import Container, Sequence
from concurrent.futures import ThreadPoolExecutor

import psycopg

from pitlamp.sync import Acknowledgement, OutOfStep
from pitlamp_services.database import Pool
from pitlamp_services.gathering import Gatherer
from pitlamp_services.historian import previews
from pitlamp_services.ingest.admitting import Outcome, admit
from pitlamp_services.ingest.broker import Waker
from pitlamp_services.ingest.delivery import Delivery
from pitlamp_services.ingest.pace import Pace
from pitlamp_services.ingest.waiting_room import Appointments, WaitingRoom
from pitlamp_services.refusals import RefusalError

log = logging.getLogger(__name__)

MOST_QUEUED, MOST_QUEUED_SMALL = 500, 1000
"""Batches in one server. They must be answered well within an edge's timeout."""

_SMALL_BYTES = 4096


class Reception:
    def __init__(
        self,
        pool: Pool,
        waker: Waker,
        batches_per_second: float,
        sites_in_view: Container[int] = (),
    ) -> None:
        self._pool, self._waker = pool, waker
        self._pace = Pace(batches_per_second, sites_in_view)
        self._together = Gatherer(self._try_together)
        self._apart = ThreadPoolExecutor(2)
        self._previewer = ThreadPoolExecutor(1)
        appointments = Appointments()
        self._room_for_small = WaitingRoom(MOST_QUEUED_SMALL, appointments)
        self._room_for_large = WaitingRoom(MOST_QUEUED, appointments)
        self._room_for_previews = WaitingRoom(MOST_QUEUED, appointments)

    async def take(self, delivery: Delivery) -> Acknowledgement | OutOfStep:
        is_small = len(delivery.payload) <= _SMALL_BYTES
        outcome = await self._take_together(delivery) if is_small else None
        outcome = outcome or await self._take_apart(delivery)
        if isinstance(outcome, RefusalError):
            raise outcome
        return outcome

    async def take_current_values(self, delivery: Delivery) -> None:
        with self._room_for_previews.place():
            await asyncio.wrap_future(self._previewer.submit(self._preview, delivery))

    async def _take_together(self, delivery: Delivery) -> Outcome | None:
        with self._room_for_small.place():
            return await self._together.ask(delivery)

    async def _take_apart(self, delivery: Delivery) -> Outcome:
        with self._room_for_large.place():
            receiving = self._apart.submit(self._receive, [delivery], True)
            return (await asyncio.wrap_future(receiving))[0]

    def _preview(self, delivery: Delivery) -> None:
        content = delivery.content
        with self._pool.connection() as db:
            previews.take(db, delivery.edge_id, content, delivery.sent)

    def _try_together(self, deliveries: Sequence[Delivery]) -> list[Outcome | None]:
        """None for each that must be tried apart."""
        try:
            outcomes = self._receive(deliveries, False)
        except psycopg.OperationalError:
            raise
        except Exception as error:  # apart, each will show whether it was the cause
            log.info("%d batches could not be received together: %s", len(deliveries), error)
            outcomes = {}
        return [outcomes.get(place) for place in range(len(deliveries))]

    def _receive(self, deliveries: Sequence[Delivery], may_wait: bool) -> dict[int, Outcome]:
        """By their places. An edge's second is left out, as it may depend on its first."""
        outcomes: dict[int, Outcome] = {}
        place_of_edge: dict[int, int] = {}
        for place, delivery in enumerate(deliveries):
            try:
                if delivery.content:  # decoded here, before anything is locked
                    place_of_edge.setdefault(delivery.edge_id, place)
            except RefusalError as refusal:
                outcomes[place] = refusal

        if firsts := [deliveries[place] for place in place_of_edge.values()]:
            with self._pool.connection() as db:
                by_edge = admit(db, firsts, self._pace, may_wait=may_wait)
            outcomes |= {place_of_edge[edge_id]: outcome for edge_id, outcome in by_edge.items()}
            self._waker.wake()
        return outcomes
