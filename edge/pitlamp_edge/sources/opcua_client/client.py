"""The source. Its thread runs an event loop, which opens one session after another."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from decimal import Decimal
from random import Random
from typing import Any, TypeVar

from pitlamp.profiles.point import Point, Value
from pitlamp_edge.backoff import Backoff
from pitlamp_edge.clock import wall_time
from pitlamp_edge.sources.opcua_client.connection import Connection, SignInError, explain
from pitlamp_edge.sources.opcua_client.link import TICK_SECONDS, Link
from pitlamp_edge.sources.opcua_client.recorder import Recorder
from pitlamp_edge.sources.opcua_client.session import Session
from pitlamp_edge.sources.opcua_client.settings import OpcUaSettings
from pitlamp_edge.sources.opcua_client.writing import Write
from pitlamp_edge.sources.presence import State
from pitlamp_edge.sources.source import ExpiredError, NotDoneError, Outlets, Source

log = logging.getLogger(__name__)

_LONGEST_PAUSE_SECONDS = 10
_REFUSED_SECONDS = 60
_STEADY_SECONDS = 10
_GRACE_SECONDS = 2
"""After a deadline, for the answer to what had begun before it."""

Result = TypeVar("Result")


class OpcUaClient(Source[OpcUaSettings]):
    def __init__(self, settings: OpcUaSettings, outlets: Outlets) -> None:
        super().__init__(settings, outlets)
        self._intake = outlets.intake
        self._recorder = Recorder(settings, outlets.timeline)
        self._live: tuple[Link, asyncio.AbstractEventLoop] | None = None
        self._abandoned: Session | None = None
        self._has_opened = False
        self._trouble = ""

    def run(self, stop: threading.Event, *, reopen: bool = True) -> None:
        asyncio.run(self._run(stop, reopen))
        self._intake.put(self._recorder.disconnected(State.UNKNOWN, wall_time()))

    def read_now(self, unit: int, deadline: float) -> None:
        try:
            self._call(lambda link: link.read_now(unit, self.wanted), deadline)
        except NotDoneError:
            raise
        except Exception as error:
            raise NotDoneError(explain(error)) from None

    def write(self, unit: int, point: Point, value: Decimal, deadline: float) -> Value:
        write = Write(point, value, deadline)
        try:
            self.wanted.check_writable(unit, point)
            read_back = self._call(lambda link: write.carry_out(link.session), deadline)
        except Exception as error:
            raise write.outcome_after(error) from None
        with suppress(Exception):  # the write is done, whatever becomes of its sample
            self._call(lambda link: link.subscription.refresh([str(point.node)]), deadline)
        return read_back

    def _call(self, job: Callable[[Link], Coroutine[Any, Any, Result]], deadline: float) -> Result:
        if time.monotonic() >= deadline:
            raise ExpiredError
        if not (live := self._live):
            cause = self._trouble or "it is connecting"
            raise NotDoneError(f"the source {self.wanted.name} is not connected: {cause}")
        link, loop = live
        future = asyncio.run_coroutine_threadsafe(job(link), loop)
        try:
            return future.result(deadline + _GRACE_SECONDS - time.monotonic())
        except CancelledError:
            raise ConnectionError("the source has stopped") from None
        finally:
            future.cancel()

    async def _run(self, stop: threading.Event, reopen: bool) -> None:
        def is_called_away() -> bool:
            return stop.is_set() or self._must_restart.is_set()

        backoff = Backoff(Random())
        while not stop.is_set():
            self._must_restart.clear()
            if self._intake.is_full:
                await asyncio.sleep(TICK_SECONDS)
                continue

            began = time.monotonic()
            error = await self._one_session(lambda: is_called_away() or self._intake.is_full)
            if error is None:
                continue
            if self._has_opened and not reopen:
                return
            if time.monotonic() - began > _STEADY_SECONDS:
                backoff.reset()
            pause = min(backoff.after_failure(), _LONGEST_PAUSE_SECONDS)
            until = time.monotonic() + (
                _REFUSED_SECONDS if isinstance(error, SignInError) else pause
            )
            while time.monotonic() < until and not is_called_away():
                await asyncio.sleep(TICK_SECONDS)

    async def _one_session(self, must_end: Callable[[], bool]) -> BaseException | None:
        """Gives what ended it, unless that was `must_end`."""
        session = Session(Connection(self.wanted, self._outlets.folder))
        work = asyncio.create_task(self._work(session))
        while not work.done():
            if must_end():
                work.cancel()
            await asyncio.wait([work], timeout=TICK_SECONDS)

        self._live, error = None, None if work.cancelled() else work.exception()
        state = State.SILENT if error else State.UNKNOWN
        self._intake.put(self._recorder.disconnected(state, wall_time()))
        if error and (trouble := explain(error)) != self._trouble:
            self._trouble = trouble
            log.warning("%s: cannot read %s: %s", self.wanted.name, self.wanted.url, trouble)

        await session.connection.close()
        if session.connection.ticket and not self._abandoned:
            self._abandoned = session
        return error

    async def _work(self, session: Session) -> None:
        await session.open()
        await self._end_abandoned_session(session.server_started)
        link = Link(session, self._recorder, self._intake)
        await link.subscription.open()

        self._live = link, asyncio.get_running_loop()
        self._has_opened, self._trouble = True, ""
        log.info("%s: subscribed to %s", self.wanted.name, self.wanted.url)
        self._intake.put(self._recorder.connected(wall_time()))
        await link.run(lambda: self.wanted)

    async def _end_abandoned_session(self, server_started: object) -> None:
        """A server keeps the subscription of a lost connection, and would serve it beside ours."""
        old, self._abandoned = self._abandoned, None
        # After a restart the session has gone, and its token may be another client's.
        if old and server_started and old.server_started == server_started:
            connection = Connection(self.wanted, self._outlets.folder)
            try:
                with suppress(Exception):  # it has timed out, or soon will
                    await connection.open(old.connection.ticket)
            finally:
                await connection.close()
