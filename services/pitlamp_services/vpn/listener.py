"""Serves the forwarder over TLS on the tunnel's address, in a thread."""

import asyncio
import os
import socket
import threading

import uvicorn

from pitlamp.sync import KEEP_ALIVE_SECONDS
from pitlamp_services.vpn.forwarder import Forwarder
from pitlamp_services.vpn.identity import Identity
from pitlamp_services.web.header_limit import LimitedHeaders
from pitlamp_services.web.listening import listen


class Listener:
    def __init__(self, identity: Identity, forwarder: Forwarder) -> None:
        self.identity = identity
        terms = identity.terms
        # The ssl module reads keys only from files. This one never touches a disk.
        with os.fdopen(os.memfd_create("tunnel.pem"), "w") as pem:
            pem.write(identity.tls_key + terms.certificate)
            pem.flush()
            config = uvicorn.Config(
                forwarder,
                ssl_certfile=f"/dev/fd/{pem.fileno()}",
                lifespan="off",
                ws="none",
                http=LimitedHeaders,
                log_config=None,
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_keep_alive=KEEP_ALIVE_SECONDS + 10,
                timeout_graceful_shutdown=1,
            )
            config.load()
        self._server = uvicorn.Server(config)
        serving = self._serve(listen(str(terms.centre_address), terms.sync_port), forwarder)
        self._thread = threading.Thread(target=asyncio.run, args=(serving,), daemon=True)
        self._thread.start()

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join()

    async def _serve(self, listening: socket.socket, forwarder: Forwarder) -> None:
        with listening:
            await self._server.serve([listening])
        await forwarder.close()
