"""Runs the site's portal: database, broker, intake, server and worker."""

import logging
import socket
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field

from pitlamp_services.database import connection_pool, database_url
from pitlamp_services.ingest.broker import Waker, broker_url
from pitlamp_services.onsite import calling, intake
from pitlamp_services.processes.children import Child, Children
from pitlamp_services.settings import Settings

log = logging.getLogger(__name__)

TEND_SECONDS = 0.5
_RETRY_SECONDS = 30


@dataclass
class LocalPortal:
    settings: Settings
    environment: Mapping[str, str]
    host: str
    listener: socket.socket
    intake_listener: socket.socket
    edge_token: str
    trouble: str = "the portal is starting"
    fatal: Exception | None = field(default=None, init=False)

    def run(self, stop: threading.Event) -> None:
        """Its troubles must not stop the edge, which still has the centre to feed."""
        while not stop.is_set():
            try:
                self._serve_until(stop)
            except calling.CentresDatabaseError as error:
                self.fatal = error
                return
            except Exception as error:
                self.trouble = f"the portal cannot run: {error}"
                log.error("%s; trying again in %d seconds", self.trouble, _RETRY_SECONDS)
                stop.wait(_RETRY_SECONDS)

    def _serve_until(self, stop: threading.Event) -> None:
        with (
            database_url(self.settings) as database,
            broker_url(self.settings) as broker,
            connection_pool(database, size=3) as pool,
        ):
            with pool.connection() as db:
                intake.expect_edge(db, calling.found_portal(db), self.edge_token)
            servers = {"PITLAMP_DATABASE_URL": database, "PITLAMP_BROKER_URL": broker}
            descriptor = self.listener.fileno()
            serve = ["serve", f"--host={self.host}", f"--inherited-socket={descriptor}"]

            with (
                intake.serving(self.intake_listener, self.settings, pool, Waker(broker)),
                Children(None, {**self.environment, **servers}) as children,
            ):
                children.start(Child("worker", ["worker"]))
                children.start(Child("server", serve, inherits=[descriptor]))
                self.trouble = ""
                while not stop.wait(TEND_SECONDS):
                    children.tend()
