"""A loopback proxy between one edge and the centre, which mistreats a batch when told to."""

import threading
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pitlamp import sync


class Link(ThreadingHTTPServer):
    def __init__(self, centre_port, on_acknowledged):
        super().__init__(("127.0.0.1", 0), Exchange)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.centre_port = centre_port
        self.on_acknowledged = on_acknowledged
        self.is_cut = False
        self.mischief = None
        """Takes the next batch's `Exchange`, and gives whether it could do its harm."""
        self.acknowledgements = 0
        self.last_acknowledgement = b""
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        self._centre = HTTPConnection("127.0.0.1", self.server.centre_port)
        with closing(self._centre), suppress(OSError, HTTPException):  # either end may be killed
            super().handle()

    def do_POST(self):
        link, size = self.server, int(self.headers["Content-Length"])
        self.body = self.rfile.read(size)
        is_batch = self.path == sync.BATCHES_PATH
        if len(self.body) < size or link.is_cut:
            self.hang_up()
        elif is_batch and (mischief := link.mischief):
            link.mischief = None
            self._suffer(mischief)
        else:
            status, headers, body = self.forward()
            self.answer(status, headers, body)
            if is_batch and status == 200:
                link.last_acknowledgement = body
                link.acknowledgements += 1

    def _suffer(self, mischief):
        is_done = False
        try:
            is_done = mischief(self)
        finally:
            if not is_done:
                self.server.mischief = mischief

    def forward(self):
        self._centre.request("POST", self.path, self.body, dict(self.headers))
        response = self._centre.getresponse()
        body = response.read()
        if self.path == sync.BATCHES_PATH and response.status == 200:
            self.server.on_acknowledged(self.body)
        return response.status, {k.lower(): v for k, v in response.getheaders()}, body

    def answer(self, status, headers, body):
        self.send_response_only(status)
        for name, value in (headers | {"content-length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def stay_silent(self, seconds):
        """Until the edge gives up, or for that long."""
        self.connection.settimeout(seconds)
        with suppress(OSError):
            self.connection.recv(1)

    def hang_up(self):
        self.close_connection = True
