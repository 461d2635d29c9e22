"""Wake-ups for the workers, through Celery. Losing one only delays its batch until a sweep."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from celery import Celery

from pitlamp_services.embedded.lease import lease
from pitlamp_services.embedded.valkey import Valkey
from pitlamp_services.settings import Settings

log = logging.getLogger(__name__)

STORE_TASK = "pitlamp.store_batches"
_GATHERING_SECONDS = 0.1
"""One wake-up does for all the batches that come meanwhile."""


@contextmanager
def broker_url(settings: Settings) -> Iterator[str]:
    """The configured server, or else the embedded one, which runs for as long as it is used."""
    if settings.broker_url:
        yield settings.broker_url
        return
    server = Valkey(settings.data_dir)
    with lease(server):
        yield server.url


def celery_app(url: str) -> Celery:
    app = Celery("pitlamp", broker=url, set_as_current=False)
    app.conf.update(
        task_default_queue="pitlamp",
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options={"socket_timeout": 5},
        worker_cancel_long_running_tasks_on_connection_loss=True,  # or it warns, at length
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
    )
    return app


class Waker:
    """Sends from a thread of its own, so that a broker in trouble holds up no request."""

    def __init__(self, url: str) -> None:
        self._celery = celery_app(url)
        self._is_due = threading.Event()
        threading.Thread(target=self._send_forever, daemon=True).start()

    def wake(self) -> None:
        self._is_due.set()

    def _send_forever(self) -> None:
        is_failing = False
        while self._is_due.wait():
            self._is_due.clear()
            try:
                self._celery.send_task(STORE_TASK, ignore_result=True)
                is_failing = False
            except Exception as error:
                if not is_failing:
                    log.warning("the broker is away, so batches wait for the sweep: %s", error)
                is_failing = True
            time.sleep(_GATHERING_SECONDS)
