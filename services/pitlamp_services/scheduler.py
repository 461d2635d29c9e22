"""`pitlamp scheduler`."""

import logging
from functools import partial

from pitlamp.process.commands import command_group, stop_requests
from pitlamp.process.logs import log_to_stderr
from pitlamp.process.vitals import Pulse, showing_vitals
from pitlamp_services.chores import PATIENCE_SECONDS, doing_chores
from pitlamp_services.database import connection_pool, database_url
from pitlamp_services.monitoring.readiness import database_trouble
from pitlamp_services.settings import DataDir, load_settings

log = logging.getLogger(__name__)

app = command_group()


@app.command()
def scheduler(data_dir: DataDir = None) -> None:
    """Do the chores until stopped: rollups, retention, remaining life, notifications, mail."""
    settings, stop = load_settings(data_dir), stop_requests()
    log_to_stderr()
    pulse = Pulse("the round of chores", PATIENCE_SECONDS)
    with (
        database_url(settings) as database,
        connection_pool(database, size=4) as pool,
        showing_vitals(settings.status_address, pulse, partial(database_trouble, pool)),
        doing_chores(pool, settings, pulse),
    ):
        log.info("the scheduler has started")
        stop.wait()
