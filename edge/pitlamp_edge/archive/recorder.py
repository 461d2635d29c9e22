"""Keeps one source's archive: journals what comes, seals it, and makes room."""

import errno
import logging
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from pitlamp.batch import ArchiveHead
from pitlamp.errors import PitlampError
from pitlamp.process.private_files import make_private_folder
from pitlamp.times import SECOND
from pitlamp_edge import damaged_files
from pitlamp_edge.archive import journal, segments
from pitlamp_edge.archive.backlog import Backlog
from pitlamp_edge.archive.chain import Chain, is_full
from pitlamp_edge.archive.envelope import DamagedError, SigningKey, read_front
from pitlamp_edge.archive.retention import make_room
from pitlamp_edge.archive.settings import ArchiveSettings
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.spool import reserve

log = logging.getLogger(__name__)

_FLUSH_SECONDS = 1.0
_LEFT_TO_THE_SPOOL = reserve.SIZE


_MOST_CHUNKS = 20_000
"""Fewer than a segment may hold, as sealing takes about 600 bytes of memory for each."""

_SEALER = ThreadPoolExecutor(1, "sealer")
"""malloc keeps that memory for the thread that used it, so all sources share one."""


class ArchiveRecorder:
    def __init__(
        self,
        folder: Path,
        key: SigningKey,
        settings: ArchiveSettings,
        announce: Callable[[ArchiveHead], None],
        newest_key: Callable[[], SigningKey] | None = None,
        data_dir: Path | None = None,
    ) -> None:
        """`newest_key` lets a running agent follow a rotation."""
        self._data_dir = data_dir or folder
        self.backlog = Backlog()
        self._folder = folder
        self._key = newest_key or (lambda: key)
        self._settings = settings
        self._announce = announce
        self._chain: Chain | None = None
        self._size = self._chunk_count = 0
        self._begun = time.monotonic()
        self._trouble = ""
        self._turn = threading.Lock()

    def run(self, stop: threading.Event) -> None:
        self.step(seal=False)
        while not stop.wait(_FLUSH_SECONDS):
            self.step(seal=False)
        self.step(seal=True)

    def seal_now(self) -> bool:
        """For a job, from its own thread. True if all that has been heard is now in segments."""
        with self._turn:
            self._step(seal=True)
            return not self._trouble

    def step(self, *, seal: bool) -> None:
        with self._turn:
            self._step(seal=seal)

    def _step(self, *, seal: bool) -> None:
        """The archive's trouble must never stop the samples, so it is logged and tried again."""
        trouble = ""
        try:
            chain = self._chain = self._chain or self._recover()
            self._flush(chain)
            age = round((time.monotonic() - self._begun) * SECOND)
            is_heavy = self._chunk_count >= _MOST_CHUNKS
            if seal or is_heavy or is_full(self._size, self._chunk_count, age):
                _SEALER.submit(self._seal, chain, is_cut_off=False).result()
        except (OSError, PitlampError) as error:
            trouble = str(error)
        if trouble and trouble != self._trouble:
            log.error("cannot keep the archive in %s: %s", self._folder, trouble)
        self._trouble = trouble

    def _recover(self) -> Chain:
        make_private_folder(self._folder)
        self._report_damaged_manifest()
        chain = Chain(self._folder, self._key())
        for number, path in segments.numbered_files(self._folder, journal.SUFFIX).items():
            if number <= chain.manifest.last:
                path.unlink()  # it was sealed just before the power went
        _SEALER.submit(self._seal, chain, is_cut_off=True).result()
        return chain

    def _report_damaged_manifest(self) -> None:
        if (path := self._folder / segments.MANIFEST).exists():
            try:
                read_front(path, segments.Manifest)
            except DamagedError:
                damaged_files.set_aside(self._data_dir, path)

    def _make_room(self, chain: Chain) -> None:
        try:
            make_room(chain, self._settings)
        except PitlampError as error:  # without its holds, any segment may be a held one
            log.error("no segment of %s is given up: %s", self._folder, error)

    def _flush(self, chain: Chain) -> None:
        if chunks := self.backlog.waiting():
            try:
                if reserve.free_bytes(self._folder) < _LEFT_TO_THE_SPOOL:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                journal.append(_journal_of(chain), chunks)
            except OSError:
                self._make_room(chain)
                raise
            self.backlog.discard(chunks)
            self._size += sum(len(data) for _, data, _ in chunks)
            self._chunk_count += len(chunks)

    def _seal(self, chain: Chain, *, is_cut_off: bool) -> None:
        path = _journal_of(chain)
        is_damaged = path.exists() and journal.is_damaged(path)
        is_cut_off = is_cut_off or is_damaged
        if chunks := journal.read(path) if path.exists() else []:
            link, _, last_time = chunks[-1]
            with suppress(OSError, PitlampError):  # a lost key file must not stop the archive
                chain.key = self._key()
            chain.append([*chunks, (link, b"", last_time)] if is_cut_off else chunks, Clock.DATED)
        if is_damaged:
            damaged_files.set_aside(self._data_dir, path)
        path.unlink(missing_ok=True)
        self._size, self._chunk_count, self._begun = 0, 0, time.monotonic()

        if (manifest := chain.manifest).head:
            self._announce(
                ArchiveHead(archive=manifest.archive, number=manifest.last, hash=manifest.head)
            )
        self._make_room(chain)


def _journal_of(chain: Chain) -> Path:
    return segments.path_of(chain.folder, chain.manifest.last + 1).with_suffix(journal.SUFFIX)
