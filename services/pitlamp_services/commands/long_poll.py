"""Holds an edge's call until there is something to tell it."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple
from uuid import UUID

import psycopg
from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from sse_starlette.sse import AppStatus

from pitlamp.commands import Answer, Call, Poll
from pitlamp_services.access.gate import calling_edge
from pitlamp_services.commands import display, handing_out, reports
from pitlamp_services.commands.handing_out import OpenPoll
from pitlamp_services.database import Pool
from pitlamp_services.identity.clients import Client

_LOOK_SECONDS = 0.25


class _Outlook(NamedTuple):
    edges_with_commands: set[int]
    on_display: dict[int, list[str]]


class _Held(NamedTuple):
    edge_id: int
    on_display: list[str]
    until: float
    has_news: asyncio.Future[bool]


class LongPolls:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._held: list[_Held] = []
        self._watcher: asyncio.Task[None] | None = None
        self._receivers = ThreadPoolExecutor(2)  # or a fleet's calls would queue ahead of pages

    async def answer(self, request: Request, call: Call) -> Answer:
        arrived = time.monotonic()
        opened = await asyncio.wrap_future(self._receivers.submit(self._receive, request, call))
        if call.poll is None or opened is None:
            return Answer(held_seconds=0)
        if opened.wants_offer:
            return Answer(held_seconds=0, on_display=call.poll.on_display, wants_offer=True)

        if not await self._wait_for_news(request.state.edge_id, call.poll, arrived):
            return Answer(held_seconds=time.monotonic() - arrived, on_display=call.poll.on_display)
        if await request.is_disconnected():  # a write that is handed to nobody would be lost
            return Answer(held_seconds=0)
        return await run_in_threadpool(self._hand_out, request, opened.id, arrived)

    async def _wait_for_news(self, edge_id: int, poll: Poll, arrived: float) -> bool:
        """False if there is known to be none."""
        if not poll.wait_seconds:
            return True
        has_news = asyncio.get_running_loop().create_future()
        self._held.append(_Held(edge_id, poll.on_display, arrived + poll.wait_seconds, has_news))
        if self._watcher is None or self._watcher.done():
            self._watcher = asyncio.create_task(self._watch())
        return bool(await asyncio.shield(has_news))

    async def _watch(self) -> None:
        """One task for all, or a thousand would wake at every look."""
        try:
            # The flag is the one that ends live pages' streams when the server is told to stop.
            while self._held and not AppStatus.should_exit:
                await asyncio.sleep(_LOOK_SECONDS)
                self._release(await run_in_threadpool(self._outlook), time.monotonic())
        except psycopg.OperationalError:
            pass  # each call will find that out for itself
        finally:
            for held in self._held:
                held.has_news.set_result(True)
            self._held = []

    def _release(self, seen: _Outlook, now: float) -> None:
        for edge_id, on_display, until, has_news in self._held:
            is_display_known = seen.on_display.get(edge_id, []) == on_display
            if edge_id in seen.edges_with_commands or not is_display_known:
                has_news.set_result(True)
            elif now >= until:
                has_news.set_result(False)
        self._held = [each for each in self._held if not each.has_news.done()]

    def _outlook(self) -> _Outlook:
        with self._pool.connection() as db:
            return _Outlook(handing_out.edges_with_commands(db), display.by_edge(db))

    def _receive(self, request: Request, call: Call) -> OpenPoll | None:
        edge_id = request.state.edge_id
        with self._pool.connection() as db:
            reports.take(db, edge_id, Client.of(request).address, call.reports)
            return handing_out.open_poll(db, edge_id, call.poll) if call.poll else None

    def _hand_out(self, request: Request, poll_id: UUID, arrived: float) -> Answer:
        with self._pool.connection() as db, db.transaction():
            edge_id = calling_edge(db, request)  # it may have been revoked while it waited
            held_seconds = time.monotonic() - arrived
            return Answer(
                held_seconds=held_seconds,
                commands=handing_out.hand_out(db, edge_id, poll_id),
                on_display=display.by_edge(db, edge_id).get(edge_id, []),
            )
