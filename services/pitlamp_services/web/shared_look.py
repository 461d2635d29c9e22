"""One look at the database for all requests that wait on it. None holds a thread meanwhile."""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

from fastapi.concurrency import run_in_threadpool

_Seen = TypeVar("_Seen")


class SharedLook(Generic[_Seen]):
    def __init__(self, look: Callable[[], _Seen], every_seconds: float) -> None:
        self._look = look
        self._every_seconds = every_seconds
        self._next: asyncio.Task[_Seen] | None = None

    async def next(self) -> _Seen:
        if self._next is None or self._next.done():
            self._next = asyncio.create_task(self._look_soon())
        return await asyncio.shield(self._next)

    async def _look_soon(self) -> _Seen:
        await asyncio.sleep(self._every_seconds)
        return await run_in_threadpool(self._look)
