"""Uvicorn's fast parser, which by itself would keep headers of any length in memory."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from pitlamp.sync import Problem

MOST_BYTES = 64 * 2**10

_PROBLEM = Problem(
    error="headers_too_large",
    error_description=f"the request's URL and headers are larger than {MOST_BYTES:,} bytes",
).model_dump_json()
_REFUSAL = (
    "HTTP/1.1 431 Request Header Fields Too Large\r\nconnection: close\r\n"
    f"content-type: application/json\r\ncontent-length: {len(_PROBLEM)}\r\n\r\n{_PROBLEM}"
).encode()


class LimitedHeaders(HttpToolsProtocol):
    _room = MOST_BYTES
    """For bytes that are not of a body, so that trailers count too."""

    def data_received(self, data: bytes) -> None:
        while data and not self.transport.is_closing():
            if not self._room:
                self.transport.write(_REFUSAL)
                self.transport.close()
                return
            piece, data = data[: self._room], data[self._room :]
            self._room -= len(piece)
            super().data_received(piece)

    def on_headers_complete(self) -> None:
        self._room = MOST_BYTES
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._room = MOST_BYTES
        super().on_body(body)
