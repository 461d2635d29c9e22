"""One log format for every long-running command."""

import atexit
import json
import logging
import os
import time
from datetime import UTC, datetime
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue

from pitlamp.errors import PitlampError

_MOST_WAITING = 10_000


def line_format() -> logging.Formatter:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    return formatter


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "event": str(record.msg),
            "message": record.getMessage(),
            "pid": record.process,
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class BoundedHandler(QueueHandler):
    """While the writer is stalled, what does not fit is counted, so that memory stays flat."""

    def __init__(self, queue: SimpleQueue[logging.LogRecord]) -> None:
        super().__init__(queue)
        self._waiting = queue
        self._dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        if self._waiting.qsize() >= _MOST_WAITING:
            self._dropped += 1
            return
        if self._dropped:
            text = "%d lines of this log were dropped, as it could not be written fast enough"
            dropped, self._dropped = (self._dropped,), 0
            super().emit(logging.LogRecord(__name__, logging.WARNING, "", 0, text, dropped, None))
        super().emit(record)


def log_to_stderr() -> None:
    """Write from a thread of its own, so that a stalled disk or pipe stalls no caller."""
    style = os.environ.get("PITLAMP_LOG_FORMAT") or "text"
    if style not in ("text", "json"):
        raise PitlampError(f"PITLAMP_LOG_FORMAT must be text or json, not {style!r}")

    queue: SimpleQueue[logging.LogRecord] = SimpleQueue()
    listener = QueueListener(queue, logging.StreamHandler())
    listener.start()
    atexit.register(listener.stop)

    handler = BoundedHandler(queue)
    handler.setFormatter(_JsonLines() if style == "json" else line_format())
    logging.getLogger().addHandler(handler)
    logging.captureWarnings(True)
    for package in ("pitlamp", "pitlamp_edge", "pitlamp_services"):
        logging.getLogger(package).setLevel(logging.INFO)
