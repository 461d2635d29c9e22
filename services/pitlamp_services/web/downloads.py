"""Files that are made while they are sent."""

import threading
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import chain

import anyio
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from pitlamp_services.identity.sessions import Session
from pitlamp_services.refusals import RefusalError

STALL_SECONDS = 60.0

# Each download, evidence report or backtest holds a database connection for as long as it runs.
_MOST_AT_A_TIME = 5
_MOST_FOR_ONE_PARTY = 2
_running: Counter[object] = Counter()
_counting = threading.Lock()


@contextmanager
def download_slot(session: Session) -> Iterator[None]:
    party = session.organisation_id or session.email
    with _counting:
        if _running.total() >= _MOST_AT_A_TIME or _running[party] >= _MOST_FOR_ONE_PARTY:
            raise RefusalError(
                429, "busy", "other downloads or reports are running; try again shortly", 10
            )
        _running[party] += 1
    try:
        yield
    finally:
        with _counting:
            _running[party] -= 1


class _Download(StreamingResponse):
    chunks: Generator[str | bytes, None, None]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_unless_stalled(message: Message) -> None:
            with anyio.fail_after(STALL_SECONDS):
                await send(message)

        try:
            await super().__call__(scope, receive, send_unless_stalled)
        except (RefusalError, TimeoutError):
            pass  # ending without the last chunk tells the client that the file is not whole
        finally:
            with anyio.CancelScope(shield=True):
                await run_in_threadpool(self.chunks.close)


def download(
    chunks: Generator[str | bytes, None, None], media_type: str, name: str
) -> StreamingResponse:
    """Takes the first chunk now, so that an early refusal still gets its own status."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    response = _Download(chain([next(chunks)], chunks), media_type=media_type, headers=headers)
    response.chunks = chunks
    return response
