"""One log format for every long-running command."""

import atexit
import logging
import time
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue


def line_format() -> logging.Formatter:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    return formatter


def log_to_stderr() -> None:
    """Write from a thread of its own, so that a stalled disk or pipe stalls no caller."""
    stderr = logging.StreamHandler()
    stderr.setFormatter(line_format())

    queue: SimpleQueue[logging.LogRecord] = SimpleQueue()
    listener = QueueListener(queue, stderr)
    listener.start()
    atexit.register(listener.stop)

    logging.getLogger().addHandler(QueueHandler(queue))
    for package in ("pitlamp_edge", "pitlamp_services"):
        logging.getLogger(package).setLevel(logging.INFO)
