"""One log format for every long-running command."""

import atexit
import logging
import time
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue


def log_to_stderr() -> None:
    """Write from a thread of its own, so that a stalled disk or pipe stalls no caller."""
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    stderr = logging.StreamHandler()
    stderr.setFormatter(formatter)

    queue: SimpleQueue[logging.LogRecord] = SimpleQueue()
    listener = QueueListener(queue, stderr)
    listener.start()
    atexit.register(listener.stop)

    logging.getLogger().addHandler(QueueHandler(queue))
    for package in ("pitlamp_edge", "pitlamp_services"):
        logging.getLogger(package).setLevel(logging.INFO)
