"""What the centre tells Prometheus. No label names a customer, a site or a user."""

import time
from collections.abc import Iterator
from contextlib import suppress

import psycopg
from prometheus_client import Counter, Histogram
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pitlamp_services.database import Pool, one_row

REQUESTS = Counter("pitlamp_requests", "Answered.", ["route", "status"])
REQUEST_SECONDS = Histogram("pitlamp_request_seconds", "Until the answer begins.", ["route"])
SAMPLES_STORED = Counter("pitlamp_samples_stored", "By this process.")
STORING_DELAY = Histogram(
    "pitlamp_storing_delay_seconds",
    "From a batch's arrival until it is stored.",
    buckets=(0.1, 0.5, 1, 2, 5, 15, 60, 600, 3600),
)

_GAUGES = {
    "inbox_waiting_batches": "SELECT count(*) FROM inbox WHERE state = 'waiting'",
    "inbox_set_aside_batches": "SELECT count(*) FROM inbox WHERE state = 'set_aside'",
    "inbox_oldest_seconds": "SELECT coalesce(extract(epoch FROM now() - min(received_at)), 0)"
    " FROM inbox WHERE state = 'waiting'",
    "edges": "SELECT count(*) FROM edge_keys WHERE revoked_at IS NULL",
    "edges_live": "SELECT count(*) FROM edges WHERE current_at > now() - current_for",
    "edges_backlog_samples": "SELECT coalesce(sum(backlog), 0) FROM edges",
    "database_bytes": "SELECT pg_database_size(current_database())",
}


def count_request(route: str, status: int, began: float) -> None:
    REQUESTS.labels(route, status).inc()
    REQUEST_SECONDS.labels(route).observe(time.monotonic() - began)


class FleetMetrics(Collector):
    """The same from every process that does the chores."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def describe(self) -> list[Metric]:
        return []  # or registering it would run the queries

    def collect(self) -> Iterator[Metric]:
        with suppress(psycopg.Error), self._pool.connection(timeout=3) as db:
            for name, query in _GAUGES.items():
                summary = name.replace("_", " ").capitalize()
                yield GaugeMetricFamily(f"pitlamp_{name}", summary, float(one_row(db, query)[0]))
