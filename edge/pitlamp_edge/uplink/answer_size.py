"""Keeps an answer without end, such as a broken proxy's, from filling the agent's memory."""

from collections.abc import Iterator

import httpx2

MOST_BYTES = 64 * 2**20


def limit(response: httpx2.Response) -> None:
    """A hook, which is called before the body is read. It counts bytes once they are expanded."""
    as_sent = httpx2.Response(
        response.status_code, headers=response.headers, stream=response.stream
    )
    response.headers.pop("Content-Encoding", None)
    response.stream = _Expanded(as_sent)


class _Expanded(httpx2.SyncByteStream):
    def __init__(self, as_sent: httpx2.Response) -> None:
        self._as_sent = as_sent

    def __iter__(self) -> Iterator[bytes]:
        size = 0
        for piece in self._as_sent.iter_bytes():
            if (size := size + len(piece)) > MOST_BYTES:
                raise httpx2.ReadError(f"its answer is larger than {MOST_BYTES:,} bytes")
            yield piece

    def close(self) -> None:
        self._as_sent.close()
