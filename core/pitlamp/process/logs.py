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


def log_to_stderr() -> None:
    """Write from a thread of its own, so that a stalled disk or pipe stalls no caller."""
    style = os.environ.get("PITLAMP_LOG_FORMAT") or "text"
    if style not in ("text", "json"):
        raise PitlampError(f"PITLAMP_LOG_FORMAT must be text or json, not {style!r}")

    queue: SimpleQueue[logging.LogRecord] = SimpleQueue()
    listener = QueueListener(queue, logging.StreamHandler())
    listener.start()
    atexit.register(listener.stop)

    handler = QueueHandler(queue)
    handler.setFormatter(_JsonLines() if style == "json" else line_format())
    logging.getLogger().addHandler(handler)
    logging.captureWarnings(True)
    for package in ("pitlamp", "pitlamp_edge", "pitlamp_services"):
        logging.getLogger(package).setLevel(logging.INFO)
