"""`pitlamp serve`."""

import logging
import socket
from contextlib import nullcontext
from functools import partial
from typing import Annotated

import typer
import uvicorn

from pitlamp.addresses import is_loopback
from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group, stop_requests
from pitlamp.process.logs import log_to_stderr
from pitlamp.process.open_files import allow_most_open_files
from pitlamp.process.vitals import Pulse, showing_vitals
from pitlamp.sync import KEEP_ALIVE_SECONDS
from pitlamp_services.database import connection_pool, database_url
from pitlamp_services.ingest.broker import Waker, broker_url
from pitlamp_services.monitoring.readiness import database_trouble
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.tls.server_tls import kept_fresh
from pitlamp_services.web.app import create_app, equip
from pitlamp_services.web.header_limit import LimitedHeaders
from pitlamp_services.web.listening import DEFAULT_PORT, LOOPBACK, address_of, listen

log = logging.getLogger(__name__)

app = command_group()

_PATIENCE_SECONDS = 60


@app.command()
def serve(
    data_dir: DataDir = None,
    host: Annotated[str, typer.Option(help="Any but loopback is served over TLS.")] = LOOPBACK,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = DEFAULT_PORT,
    behind_proxy: Annotated[
        bool, typer.Option("--behind-proxy", help="Leave TLS to PITLAMP_TRUSTED_PROXIES.")
    ] = False,
    inherited_socket: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Serve the API and the portal until stopped."""
    settings = load_settings(data_dir)
    log_to_stderr()
    allow_most_open_files()
    if behind_proxy and not settings.trusted_proxies:
        raise PitlampError("--behind-proxy needs the proxy's address in PITLAMP_TRUSTED_PROXIES")
    uses_tls = not behind_proxy and (settings.tls_cert or not is_loopback(host))
    listener = socket.socket(fileno=inherited_socket) if inherited_socket else listen(host, port)

    pulse = Pulse("the server", _PATIENCE_SECONDS)

    async def beat() -> None:
        pulse.beat()

    with (
        database_url(settings) as database,
        broker_url(settings) as broker,
        connection_pool(database, size=10) as pool,
        kept_fresh(settings, pool) if uses_tls else nullcontext() as tls,
    ):
        config = uvicorn.Config(
            equip(create_app(settings.trusted_proxies), settings, pool, Waker(broker)),
            ssl_context_factory=(lambda *_: tls) if tls else None,
            http=LimitedHeaders,
            log_config=None,
            access_log=False,
            proxy_headers=False,  # the app does this, for the configured proxies only
            server_header=False,
            timeout_keep_alive=KEEP_ALIVE_SECONDS + 10,
            callback_notify=beat,
            timeout_notify=1,
            timeout_graceful_shutdown=3,
        )
        log.info("serving on %s", address_of(listener, "https" if tls else "http"))
        stop_requests()  # uvicorn raises its signal again on the way out, which must not kill us
        pulse.beat()
        with showing_vitals(settings.status_address, pulse, partial(database_trouble, pool)):
            uvicorn.Server(config).run(sockets=[listener])
