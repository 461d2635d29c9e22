"""`pitlamp vpn`."""

import logging
import threading
import time
from contextlib import closing

import psycopg

from pitlamp.process.commands import command_group, stop_requests
from pitlamp.process.logs import log_to_stderr
from pitlamp.process.open_files import allow_most_open_files
from pitlamp.process.wireguard import Troubles, sole_keeper
from pitlamp_services.database import Connection, connect, database_url
from pitlamp_services.fleet.join_codes import private_authority
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.vpn import identity
from pitlamp_services.vpn.keeper import Keeper
from pitlamp_services.vpn.settings import load_vpn_settings

log = logging.getLogger(__name__)

app = command_group()


@app.command()
def vpn(data_dir: DataDir = None) -> None:
    """Keep WireGuard's peers in step with the fleet, and forward /sync/, until stopped."""
    settings = load_settings(data_dir)
    own = load_vpn_settings(settings.public_url)
    log_to_stderr()
    stop, troubles = stop_requests(), Troubles(log)
    allow_most_open_files()

    with (
        sole_keeper(own.interface),
        database_url(settings) as url,
        closing(Keeper(own, lambda db: private_authority(db, settings))) as keeper,
    ):
        keeper.raise_interface()
        with connect(url) as db:
            identity.publish(db, own)
            keeper.keep(db)
        log.info("VPN: listening on UDP port %d, and forwarding to %s", own.port, own.upstream)

        while not stop.is_set():
            with troubles.noted(psycopg.Error), connect(url) as db:
                db.execute("LISTEN pitlamp_vpn")
                while not stop.is_set():
                    keeper.keep(db)
                    _wait_for_news(db, own.keepalive_seconds, stop)
            stop.wait(2)


def _wait_for_news(db: Connection, seconds: float, stop: threading.Event) -> None:
    deadline = time.monotonic() + seconds
    while not stop.is_set() and time.monotonic() < deadline:
        if list(db.notifies(timeout=0.25)):
            return
