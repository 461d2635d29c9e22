"""What is done by the clock rather than by a batch. Any number of processes may do it at once."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import psycopg
from prometheus_client import REGISTRY

from pitlamp.process.vitals import Pulse
from pitlamp_services.access import tokens
from pitlamp_services.commands import records as commands
from pitlamp_services.commissioning import replacing
from pitlamp_services.database import Connection, Pool
from pitlamp_services.health import centre_alarms, life_rounds
from pitlamp_services.historian import retention
from pitlamp_services.ingest import inbox
from pitlamp_services.monitoring.metrics import FleetMetrics
from pitlamp_services.notify.delivery import deliver_until
from pitlamp_services.notify.letter_delivery import send_letters_until
from pitlamp_services.settings import Settings
from pitlamp_services.trends import rollups

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 1800
"""Replacing a long history is one transaction."""
_TIDY_SECONDS = 600
_ROUTINE_SHARE = 0.15
"""Of the time, for each chore that goes through the whole fleet again and again."""

Chore = Callable[[Connection], object]


@contextmanager
def doing_chores(pool: Pool, settings: Settings, pulse: Pulse) -> Iterator[None]:
    REGISTRY.register(FleetMetrics(pool))
    stop = threading.Event()
    jobs = (deliver_until, send_letters_until, partial(_do_rounds_until, pulse=pulse))
    threads = [threading.Thread(target=job, args=(stop, pool, settings)) for job in jobs]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _do_rounds_until(stop: threading.Event, pool: Pool, settings: Settings, pulse: Pulse) -> None:
    def for_a_while(step: Chore, db: Connection, share: float = 1) -> None:
        deadline = time.monotonic() + share * settings.sweep_seconds
        while step(db) and not stop.is_set() and time.monotonic() < deadline:
            pass

    pause = settings.sweep_seconds

    def roll_up(db: Connection) -> None:
        nonlocal pause
        if rollups.catch_up(db, settings.sweep_seconds, rollups.LAG, _ROUTINE_SHARE):
            pause = 0

    each_round: list[Chore] = [
        commands.close_overdue,
        partial(for_a_while, replacing.apply_next),
        centre_alarms.watch_uplinks,
        partial(for_a_while, life_rounds.count_next_edge, share=_ROUTINE_SHARE),
        roll_up,
    ]
    tidying: list[Chore] = [
        inbox.forget_old_receipts,
        tokens.forget_expired,
        commands.forget_old_output,
        partial(retention.catch_up, for_seconds=settings.sweep_seconds),
    ]
    next_tidy = 0.0
    while not stop.wait(pause):
        pause = settings.sweep_seconds
        is_time_to_tidy = time.monotonic() >= next_tidy
        if is_time_to_tidy:
            next_tidy = time.monotonic() + _TIDY_SECONDS
        _do_each(each_round + tidying * is_time_to_tidy, pool, stop)
        pulse.beat()


def _do_each(chores: list[Chore], pool: Pool, stop: threading.Event) -> None:
    for chore in chores:
        try:
            with pool.connection() as db:
                chore(db)
        except psycopg.OperationalError as error:
            log.warning("the chores must wait for the database: %s", error)
            return
        except Exception:  # the others must still be done
            log.exception("a chore has failed, and will be tried again")
        if stop.is_set():
            return
