"""What an agent tells Prometheus. It is worked out when asked for."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress

from prometheus_client.core import REGISTRY, CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pitlamp.errors import PitlampError
from pitlamp.model import ONLINE, Quality, Sample
from pitlamp_edge import damaged_files
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.spool import database, losses
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.spool.outbox import Outbox


def publish(config: EdgeConfig, intake: Intake) -> None:
    REGISTRY.register(_EdgeMetrics(config, intake))


class _EdgeMetrics(Collector):
    def __init__(self, config: EdgeConfig, intake: Intake) -> None:
        self._config = config
        self._samples = 0
        self._online: dict[str, bool] = {}
        intake.observe(self._count)

    def _count(self, samples: list[Sample]) -> None:
        self._samples += len(samples)
        for sample in samples:
            if sample.point == ONLINE:
                self._online[sample.asset] = sample.quality is Quality.GOOD and sample.value == 1

    def collect(self) -> Iterator[Metric]:
        yield CounterMetricFamily("pitlamp_edge_samples", "Logged by sources.", self._samples)
        online = GaugeMetricFamily("pitlamp_edge_online", "1 while it answers.", labels=["asset"])
        for asset, is_online in self._online.copy().items():
            online.add_metric([asset], is_online)
        yield online
        with suppress(OSError, PitlampError, sqlite3.Error):  # which /readyz reports
            yield from self._of_the_spool()

    def _of_the_spool(self) -> Iterator[Metric]:
        free = shutil.disk_usage(self._config.data_dir).free
        yield GaugeMetricFamily("pitlamp_edge_disk_free_bytes", "Beside the spool.", free)
        waiting = GaugeMetricFamily("pitlamp_edge_backlog_samples", "Unsent.", labels=["uplink"])
        refused = GaugeMetricFamily("pitlamp_edge_refused_batches", "Kept.", labels=["uplink"])
        with closing(database.connect(self._config.data_dir)) as spool:
            for name in self._config.cursors:
                backlog = Outbox(spool, name).backlog()
                waiting.add_metric([name], backlog.samples)
                refused.add_metric([name], len(backlog.refusals))
            lost = CounterMetricFamily("pitlamp_edge_lost_samples", "Spooled.", labels=["cause"])
            for cause, samples in losses.read(spool)._asdict().items():
                lost.add_metric([cause], samples)
        yield from (waiting, refused, lost)
        files = len(damaged_files.listed(self._config.data_dir))
        yield GaugeMetricFamily("pitlamp_edge_damaged_files", "Set aside.", files)
