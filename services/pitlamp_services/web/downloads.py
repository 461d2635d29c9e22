"""Files that are made while they are sent."""

from collections.abc import Generator
from itertools import chain

import anyio
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from pitlamp_services.refusals import RefusalError


class _Download(StreamingResponse):
    chunks: Generator[str, None, None]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        except RefusalError:
            pass  # ending without the last chunk tells the client that the file is not whole
        finally:
            with anyio.CancelScope(shield=True):
                await run_in_threadpool(self.chunks.close)


def download(chunks: Generator[str, None, None], media_type: str, name: str) -> StreamingResponse:
    """Takes the first chunk now, so that an early refusal still gets its own status."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    response = _Download(chain([next(chunks)], chunks), media_type=media_type, headers=headers)
    response.chunks = chunks
    return response
