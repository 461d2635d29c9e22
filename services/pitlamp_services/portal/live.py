"""Keeps part of a page up to date, by server-sent events."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable

import psycopg
from fastapi.concurrency import run_in_threadpool
from sse_starlette import EventSourceResponse, ServerSentEvent

from pitlamp_services.access.gate import Admission
from pitlamp_services.access.visit import Visit
from pitlamp_services.refusals import RefusalError

_LOOK_SECONDS = 0.5
_ALIVE_EVERY_LOOKS = 10
_RECONNECT_MILLISECONDS = 2000


def live_html(admission: Admission, draw: Callable[[Visit], str]) -> EventSourceResponse:
    """Sends what `draw` gives whenever it differs, and a sign of life in between.

    The gate is passed anew for each look, so nothing is sent after a revocation.
    """

    async def events() -> AsyncIterator[ServerSentEvent]:
        shown, unchanged_looks = "", 0
        while True:
            try:
                html = await run_in_threadpool(lambda: draw(admission.check()))
            except RefusalError as refusal:
                yield ServerSentEvent(json.dumps(refusal.code), event="refused")
                return
            except psycopg.OperationalError:
                return  # the page says that it has lost touch, and tries again
            unchanged_looks = unchanged_looks + 1 if html == shown else 0
            if html != shown:
                shown = html
                yield ServerSentEvent(json.dumps(html), event="html", retry=_RECONNECT_MILLISECONDS)
            elif unchanged_looks % _ALIVE_EVERY_LOOKS == 0:
                yield ServerSentEvent("{}", event="alive")
            await asyncio.sleep(_LOOK_SECONDS)

    return EventSourceResponse(events())
