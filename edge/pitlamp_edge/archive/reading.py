"""An archive as a capture. A damaged segment costs only itself."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from pitlamp.times import SECOND
from pitlamp_edge.archive import journal, segments
from pitlamp_edge.archive.envelope import DamagedError, Envelope, read_front
from pitlamp_edge.archive.segments import MANIFEST, Header, Manifest
from pitlamp_edge.captures.capture import Capture, Clock
from pitlamp_edge.captures.dating import ALL_TIME, Span
from pitlamp_edge.protocols.links import Chunks, Link

_MARGIN = 60 * SECOND
"""A transaction may have its request in one segment and its reply in the next."""


def read_archive(folder: Path, span: Span = ALL_TIME) -> Capture:
    manifest = Manifest(archive="")
    with suppress(DamagedError):
        manifest = read_front(folder / MANIFEST, Manifest).header
    files = segments.numbered_files(folder)

    paths = [path for number, path in files.items() if not manifest.is_emptied(number)]
    newest = max(files, default=0)
    journals = segments.numbered_files(folder, journal.SUFFIX)
    unsealed = [path for number, path in journals.items() if number > newest]
    capture = read_segments(paths, span, unsealed)

    expected = range(manifest.first, manifest.last + 1)
    if missing := len(expected) - sum(number in expected for number in files):
        capture.notes.append(f"{missing:,} segments are missing: see `pitlamp archive verify`")
    return capture


def read_segments(
    paths: Sequence[Path], span: Span = ALL_TIME, journals: Sequence[Path] = ()
) -> Capture:
    notes, wanted, clock = [], [], Clock.DATED
    for path in paths:
        try:
            envelope = segments.read_header(path)
        except DamagedError as error:
            notes.append(f"{path.name} is left out: {error}")
            continue
        clock = envelope.header.clock
        if envelope.header.overlaps(Span(span.start - _MARGIN, span.end + _MARGIN)):
            wanted.append((envelope.header.number, path))

    batches = _batches([path for _, path in sorted(wanted)], journals, notes)
    if_empty = "there is none in the segments that could be read"
    return Capture("an archive", clock, batches, notes, if_empty)


def _batches(paths: Sequence[Path], journals: Sequence[Path], notes: list[str]) -> Iterator[Chunks]:
    last: Envelope[Header] | None = None
    for path in paths:
        try:
            envelope = segments.read_header(path)
            chunks = segments.chunks_in(segments.read_body(path, envelope), envelope.header)
        except DamagedError as error:
            notes.append(f"{path.name} is left out: {error}")
            continue
        if last and envelope.header.previous != last.hash:
            yield _breaks(last.header.links)
        yield chunks
        last = envelope

    for path in journals:
        if last and int(path.stem) != last.header.number + 1:
            yield _breaks(last.header.links)
        notes.append(f"the newest bytes are from {path.name}, which is not signed yet")
        with suppress(FileNotFoundError):  # the agent has just sealed it
            yield journal.read(path)


def _breaks(links: Sequence[Link]) -> Chunks:
    return [(link, b"", None) for link in links]
