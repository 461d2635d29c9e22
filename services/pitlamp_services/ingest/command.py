"""`pitlamp worker`."""

import logging
import threading
from contextlib import nullcontext
from functools import partial
from typing import Annotated

import psycopg
import typer
from celery.worker import state as worker_state

from pitlamp.process.commands import command_group
from pitlamp.process.logs import log_to_stderr
from pitlamp.process.vitals import Pulse, showing_vitals
from pitlamp_services.chores import PATIENCE_SECONDS, doing_chores
from pitlamp_services.database import Pool, connection_pool, database_url
from pitlamp_services.ingest.broker import STORE_TASK, broker_url, celery_app
from pitlamp_services.ingest.storing import store_all
from pitlamp_services.ingest.sweep import sweep_until
from pitlamp_services.monitoring.readiness import database_trouble
from pitlamp_services.settings import DataDir, load_settings

log = logging.getLogger(__name__)

app = command_group()


@app.command()
def worker(
    data_dir: DataDir = None,
    chores: Annotated[bool, typer.Option(help="Without, `pitlamp scheduler` must run.")] = True,
) -> None:
    """Store batches from the inbox until stopped. For more speed, run more workers."""
    settings, stop = load_settings(data_dir), threading.Event()
    log_to_stderr()
    pulse = Pulse("the sweep", PATIENCE_SECONDS)

    with (
        database_url(settings) as database,
        broker_url(settings) as broker,
        connection_pool(database, size=5) as pool,
        showing_vitals(settings.status_address, pulse, partial(database_trouble, pool)),
        doing_chores(pool, settings, pulse.beside("the round of chores"))
        if chores
        else nullcontext(),
    ):
        arguments = stop, pool, settings.sweep_seconds, pulse
        sweeper = threading.Thread(target=sweep_until, args=arguments)
        sweeper.start()
        try:
            _consume(broker, pool)
        finally:
            stop.set()
            sweeper.join()


def _consume(broker: str, pool: Pool) -> None:
    celery = celery_app(broker)

    @celery.task(name=STORE_TASK)
    def store_batches() -> None:
        try:
            with pool.connection() as db:
                store_all(db, lambda: worker_state.should_stop is not None)
        except psycopg.OperationalError as error:
            log.warning("batches must wait for the database: %s", error)

    log.info("the worker is starting")
    # One process a worker: nothing is forked, so nothing is orphaned when it is killed.
    celery.Worker(
        pool="solo",
        concurrency=1,
        quiet=True,
        loglevel=logging.WARNING,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    ).start()
