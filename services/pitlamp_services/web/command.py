"""`pitlamp serve`."""

import logging
import socket
from typing import Annotated

import typer
import uvicorn

from pitlamp.process.commands import command_group, stop_requests
from pitlamp.process.logs import log_to_stderr
from pitlamp_services.database import connection_pool, database_url
from pitlamp_services.ingest.broker import Waker, broker_url
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.web.app import create_app
from pitlamp_services.web.listening import DEFAULT_PORT, LOOPBACK, address_of, listen

log = logging.getLogger(__name__)

app = command_group()


@app.command()
def serve(
    data_dir: DataDir = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = DEFAULT_PORT,
    inherited_socket: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Serve the API and the portal until stopped."""
    settings = load_settings(data_dir)
    log_to_stderr()
    listener = (
        socket.socket(fileno=inherited_socket) if inherited_socket else listen(LOOPBACK, port)
    )

    with (
        database_url(settings) as database,
        broker_url(settings) as broker,
        connection_pool(database, size=10) as pool,
    ):
        config = uvicorn.Config(
            create_app(pool, Waker(broker)),
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=3,
        )
        log.info("serving on %s", address_of(listener))
        stop_requests()  # uvicorn raises its signal again on the way out, which must not kill us
        uvicorn.Server(config).run(sockets=[listener])
