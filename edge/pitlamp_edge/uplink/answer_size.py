"""Keeps an answer without end, such as a broken proxy's, from filling the agent's memory."""

from collections.abc import Iterator

import httpx2

MOST_BYTES = 64 * 2**20


def limit(response: httpx2.Response) -> None:
    """A hook, which is called before the body is read."""
    response.headers.pop("Content-Encoding", None)  # none was asked for, so nothing is expanded
    assert isinstance(response.stream, httpx2.SyncByteStream)
    response.stream = _Limited(response.stream)


class _Limited(httpx2.SyncByteStream):
    def __init__(self, stream: httpx2.SyncByteStream) -> None:
        self._stream = stream

    def __iter__(self) -> Iterator[bytes]:
        size = 0
        for piece in self._stream:
            if (size := size + len(piece)) > MOST_BYTES:
                raise httpx2.ReadError(f"its answer is larger than {MOST_BYTES:,} bytes")
            yield piece

    def close(self) -> None:
        self._stream.close()
