"""The OPC UA server's thread."""

import asyncio
import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pitlamp_edge.commands.allow_list import AllowedWrite
from pitlamp_edge.opcua_server.arrivals import Arrivals
from pitlamp_edge.opcua_server.certificates import Certificates
from pitlamp_edge.opcua_server.endpoint import Endpoint
from pitlamp_edge.opcua_server.gate import Guards
from pitlamp_edge.opcua_server.host import add_host, show_host
from pitlamp_edge.opcua_server.mirror import Mirror
from pitlamp_edge.opcua_server.nodes import Nodes
from pitlamp_edge.opcua_server.settings import ServerSettings
from pitlamp_edge.opcua_server.users import Users
from pitlamp_edge.opcua_server.writes import Refuse, Write, Writes
from pitlamp_edge.sources.source import Source
from pitlamp_edge.spool.intake import Intake

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.02
"""Samples are fetched, since a wake-up for each would cost the sources' threads time."""
_HOST_SECONDS = 1


class OpcuaServer:
    """Make it before the sources run, or it misses their first values."""

    def __init__(
        self,
        settings: ServerSettings,
        folder: Path,
        intake: Intake,
        sources: Sequence[Source[Any]],
        allowed: Sequence[AllowedWrite],
        write: Write,
        refuse: Refuse,
    ) -> None:
        self.url: str | None = None
        """Once it listens."""
        self._settings, self._sources = settings, sources
        self._allowed = {(entry.asset, entry.point): entry for entry in allowed}
        self._write, self._refuse = write, refuse
        self._certificates = Certificates(folder, settings)
        self._arrivals = Arrivals()
        self._last_trouble = ""
        intake.observe(self._arrivals.put)

    def run(self, stop: threading.Event) -> None:
        # It would log each refused request, which anyone can send. The gate logs what matters.
        logging.getLogger("asyncua.server").setLevel(logging.CRITICAL)
        asyncio.run(self._serve(stop))

    async def _serve(self, stop: threading.Event) -> None:
        endpoint = Endpoint(self._settings)
        await endpoint.prepare(self._certificates)
        nodes = Nodes(endpoint.iserver)
        await add_host(nodes)
        mirror = Mirror(nodes, self._arrivals, self._sources, self._allowed)
        guards = Guards(
            "none" in self._settings.security,
            self._certificates.check_client,
            Users(self._settings.users),
            Writes(
                mirror.variables, endpoint.iserver.aspace, self._allowed, self._write, self._refuse
            ),
            mirror,
        )

        host_due = time.monotonic() + _HOST_SECONDS
        try:
            while not stop.is_set():
                await mirror.catch_up()
                if self.url is None:
                    await self._try_to_listen(endpoint, guards)
                if time.monotonic() >= host_due:
                    host_due = time.monotonic() + _HOST_SECONDS
                    await show_host(nodes)
                await asyncio.sleep(_LOOK_SECONDS)
        finally:
            await endpoint.stop()
            await guards.writes.finish()

    async def _try_to_listen(self, endpoint: Endpoint, guards: Guards) -> None:
        """An address that is taken, or not yet up, must not stop the edge from logging."""
        try:
            self.url = self._settings.url(await endpoint.listen(guards))
        except OSError as error:
            if str(error) != self._last_trouble:
                self._last_trouble = str(error)
                log.error("OPC UA server: cannot listen on %s: %s", self._settings.url(), error)
        else:
            log.info("OPC UA server: serving on %s", self.url)
