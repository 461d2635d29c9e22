"""Jobs on the raw archive."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import islice

from pitlamp import batch
from pitlamp.errors import PitlampError
from pitlamp.orders import (
    ARCHIVED_EXCHANGES,
    EXCHANGES_PART,
    PCAP_PART,
    DecodeAgain,
    Discover,
    Job,
    Outcome,
    RawFrames,
    ReadFrames,
    Replacement,
)
from pitlamp.times import SECOND, YEAR_3000, from_datetime
from pitlamp_edge.archive.reading import read_archive
from pitlamp_edge.archive.recorder import ArchiveRecorder
from pitlamp_edge.captures.capture import Hints
from pitlamp_edge.captures.dating import ALL_TIME, Span
from pitlamp_edge.clock import wall_time
from pitlamp_edge.commissioning.surveying import survey_of
from pitlamp_edge.config import EdgeConfig, choose_bus
from pitlamp_edge.discovery.findings import discovery_of
from pitlamp_edge.orders.decoding_again import DecodingAgain
from pitlamp_edge.orders.excerpts import read_excerpt
from pitlamp_edge.orders.raw_frames import RawFrameSender
from pitlamp_edge.sources.modbus.settings import BusSettings
from pitlamp_edge.uplink.centre import Centre, UplinkError

_SAMPLES_A_PART = 10_000
_SETTLING_SECONDS = 2
"""For what has just been heard to reach the archive's journal and the spool."""


class Jobs:
    def __init__(
        self,
        config: EdgeConfig,
        centre: Centre,
        archives: Mapping[str, ArchiveRecorder],
        wait_until_delivered: Callable[[], None],
    ) -> None:
        self._config = config
        self._centre = centre
        self._archives = archives
        self._wait_until_delivered = wait_until_delivered

    def run(self, job: Job, sources: Sequence[BusSettings]) -> None:
        """If the uplink fails half-way, the centre offers the job again."""
        try:
            if self._config.local_only or not self._config.archive.enabled:
                raise PitlampError(
                    "this edge's own file says local_only, or that it keeps no archive"
                )
            if isinstance(job.task, ReadFrames):
                outcome = self._read_frames(job.id, job.task, sources)
            elif isinstance(job.task, Discover):
                outcome = self._discover(job.task, choose_bus(sources, job.task.source))
            elif isinstance(job.task, RawFrames):
                source = choose_bus(sources, job.task.source)
                outcome = self._raw_frames(job.id, job.task, source)
            else:
                source = choose_bus(sources, job.task.source)
                outcome = self._decode_again(job.id, job.task, source)
        except UplinkError:
            raise
        except (OSError, PitlampError, ValueError) as error:
            outcome = Outcome(error=str(error)[:4000])
        self._centre.report_outcome(job.id, outcome)

    def _discover(self, task: Discover, source: BusSettings) -> Outcome:
        time.sleep(_SETTLING_SECONDS)
        span = Span(start=wall_time() - round(task.minutes * 60 * SECOND))
        survey = survey_of(str(self._config.archive_folder(source)), Hints(), span)
        in_use = {asset.profile_name: asset.profile for asset in source.assets if asset.profile}
        return Outcome(discovery=discovery_of(survey, in_use))

    def _read_frames(
        self, job_id: int, task: ReadFrames, sources: Sequence[BusSettings]
    ) -> Outcome:
        chosen = [choose_bus(sources, task.source)] if task.source else sources
        now = wall_time()
        time.sleep(_SETTLING_SECONDS)
        excerpt, exchanges, pcap = read_excerpt(self._config, chosen, task, now)
        as_json = ARCHIVED_EXCHANGES.dump_json(exchanges, exclude_defaults=True)
        for number, part in ((EXCHANGES_PART, as_json), (PCAP_PART, pcap)):
            self._centre.send_job_part(job_id, number, part, "application/octet-stream")
        return Outcome(excerpt=excerpt)

    def _raw_frames(self, job_id: int, task: RawFrames, source: BusSettings) -> Outcome:
        span = Span(max(from_datetime(task.start), 0), min(from_datetime(task.end), YEAR_3000 - 1))
        send_part = partial(
            self._centre.send_job_part, job_id, media_type="application/octet-stream"
        )
        sender = RawFrameSender(self._config.archive_folder(source), span, send_part)
        sent = sender.send(source.name, self._archives[source.name].seal_now)
        # The centre should have the newest head, and the period's samples, before it uses these.
        time.sleep(_SETTLING_SECONDS)
        self._wait_until_delivered()
        return Outcome(raw_segments=sent)

    def _decode_again(self, job_id: int, task: DecodeAgain, source: BusSettings) -> Outcome:
        # First for a new configuration to take hold, then for all before `now` to be on disk.
        time.sleep(_SETTLING_SECONDS)
        now = wall_time()
        time.sleep(_SETTLING_SECONDS)
        # Live samples of the period must be at the centre first, or they would come on top.
        self._wait_until_delivered()

        start = from_datetime(task.start) if task.start else ALL_TIME.start
        end = min(from_datetime(task.end), now) if task.end else now
        span = Span(start // 1000 * 1000, end // 1000 * 1000)  # as exact as the archive's times
        decoding, parts = DecodingAgain(source, span), 0
        archive = read_archive(self._config.archive_folder(source), decoding.needed)
        samples = decoding.samples_in(archive)
        while part := list(islice(samples, _SAMPLES_A_PART)):
            self._centre.send_job_part(job_id, parts, batch.encode_alone(part))
            parts += 1

        if not decoding.periods:
            raise PitlampError("the archive has no traffic from that period")
        return Outcome(
            replacement=Replacement(source=source.name, periods=decoding.periods, parts=parts)
        )
