"""`pitlamp worker`."""

import logging
import threading

import psycopg

from pitlamp.process.commands import command_group
from pitlamp.process.logs import log_to_stderr
from pitlamp_services.database import Pool, connection_pool, database_url
from pitlamp_services.ingest.broker import STORE_TASK, broker_url, celery_app
from pitlamp_services.ingest.storing import store
from pitlamp_services.ingest.sweep import sweep_until
from pitlamp_services.notify.delivery import deliver_until
from pitlamp_services.notify.letter_delivery import send_letters_until
from pitlamp_services.settings import DataDir, load_settings

log = logging.getLogger(__name__)

app = command_group()


@app.command()
def worker(data_dir: DataDir = None) -> None:
    """Store batches from the inbox until stopped. For more speed, run more workers."""
    settings = load_settings(data_dir)
    log_to_stderr()
    stop = threading.Event()

    with (
        database_url(settings) as database,
        broker_url(settings) as broker,
        connection_pool(database, size=4) as pool,
    ):
        sweeper = threading.Thread(target=sweep_until, args=(stop, pool, settings.sweep_seconds))
        notifier = threading.Thread(target=deliver_until, args=(stop, pool, settings))
        mailer = threading.Thread(target=send_letters_until, args=(stop, pool, settings))
        sweeper.start()
        notifier.start()
        mailer.start()
        try:
            _consume(broker, pool)
        finally:
            stop.set()
            sweeper.join()
            notifier.join()
            mailer.join()


def _consume(broker: str, pool: Pool) -> None:
    celery = celery_app(broker)

    @celery.task(name=STORE_TASK)
    def store_batch(inbox_id: int) -> None:
        try:
            with pool.connection() as db:
                store(db, inbox_id)
        except psycopg.OperationalError as error:
            log.warning("batch %d must wait for the database: %s", inbox_id, error)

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
