"""Adds segments to an archive, and gives up old ones.

The manifest is written after a new segment and before a removal, so a power cut between the two
leaves a file too many, never one too few.
"""

import logging
from pathlib import Path
from uuid import uuid4

from pitlamp.process.private_files import write_private_file
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge.archive import segments
from pitlamp_edge.archive.envelope import (
    READABLE,
    DamagedError,
    Envelope,
    SigningKey,
    read_front,
    sign,
)
from pitlamp_edge.archive.segments import MANIFEST, Header, Manifest
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.protocols.links import Chunks

log = logging.getLogger(__name__)

SEGMENT_BYTES = 2**20
SEGMENT_CHUNKS = 50_000
SEGMENT_TIME: Microseconds = 3600 * SECOND


class Chain:
    def __init__(self, folder: Path, key: SigningKey) -> None:
        self.folder = folder
        self.key = key
        self.manifest = self._last_manifest()
        self._adopt_later_segments()

    def append(self, chunks: Chunks, clock: Clock) -> Envelope[Header]:
        header, body = Header.after(self.manifest, chunks, clock)
        envelope = sign(header, self.key)
        path = segments.path_of(self.folder, header.number)
        write_private_file(path, envelope.front + body, READABLE)
        self._update(last=header.number, head=envelope.hash)
        return envelope

    def give_up(self, number: int) -> None:
        """The oldest is removed. A later one keeps its header, for the chain to pass through."""
        runs = self.manifest.emptied
        if runs and runs[-1][1] + 1 == number:
            runs = [*runs[:-1], (runs[-1][0], number)]
        else:
            runs = sorted([*runs, (number, number)])
        first = self.manifest.first
        while runs and runs[0][0] == first:
            first, runs = runs[0][1] + 1, runs[1:]

        removed = range(self.manifest.first, first)
        self._update(first=first, emptied=runs)
        for old in removed:
            segments.path_of(self.folder, old).unlink(missing_ok=True)
        if number >= first:
            self._keep_only_the_header(segments.path_of(self.folder, number))

    def _keep_only_the_header(self, path: Path) -> None:
        try:
            write_private_file(path, segments.read_header(path).front, READABLE)
        except DamagedError:
            path.unlink(missing_ok=True)

    def _update(self, **changes: object) -> None:
        manifest = self.manifest.model_copy(update=changes)
        write_private_file(self.folder / MANIFEST, sign(manifest, self.key).front, READABLE)
        self.manifest = manifest

    def _last_manifest(self) -> Manifest:
        path = self.folder / MANIFEST
        try:
            envelope = read_front(path, Manifest)
            if envelope.is_authentic:
                return envelope.header
        except DamagedError:
            pass
        numbers = list(segments.numbered_files(self.folder))
        if numbers or path.exists():
            log.error("%s is missing or damaged, and is made anew from the segments", path)
        first = numbers[0] if numbers else 1
        return Manifest(archive=uuid4().hex, first=first, last=first - 1)

    def _adopt_later_segments(self) -> None:
        for number, path in segments.numbered_files(self.folder).items():
            if number < self.manifest.first:
                path.unlink()
            elif number > self.manifest.last:
                changes: dict[str, object] = {"last": number}
                try:
                    envelope = segments.read_header(path)
                    changes |= {"archive": envelope.header.archive, "head": envelope.hash}
                except DamagedError as error:
                    log.error("%s is damaged: %s", path, error)
                self.manifest = self.manifest.model_copy(update=changes)
        if self.manifest.last:
            self._update()


def is_full(size: int, chunks: int, duration: Microseconds) -> bool:
    return size >= SEGMENT_BYTES or chunks >= SEGMENT_CHUNKS or duration >= SEGMENT_TIME
