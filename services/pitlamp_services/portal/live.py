"""Keeps part of a page up to date, by server-sent events."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable

import psycopg
from fastapi.concurrency import run_in_threadpool
from sse_starlette import EventSourceResponse, ServerSentEvent

_LOOK_SECONDS = 0.5
_ALIVE_EVERY_LOOKS = 10
_RECONNECT_MILLISECONDS = 2000


def live_html(draw: Callable[[], str]) -> EventSourceResponse:
    """Sends what `draw` gives whenever it differs, and a sign of life in between."""

    async def events() -> AsyncIterator[ServerSentEvent]:
        shown, unchanged_looks = "", 0
        while True:
            try:
                html = await run_in_threadpool(draw)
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
