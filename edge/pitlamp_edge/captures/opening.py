"""Opens whatever a user names as a capture, and finds out its format."""

import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp_edge.captures import compression, dating
from pitlamp_edge.captures.capture import Capture, Hints
from pitlamp_edge.captures.formats import pcap, raw, tap, text
from pitlamp_edge.captures.formats.pcap_files import is_pcap
from pitlamp_edge.captures.inputs import Input, descriptor_blocks, file_blocks, with_head
from pitlamp_edge.protocols.links import SERIAL_LINE, Chunks

STANDARD_INPUT = "-"

_ARCHIVE_MAGIC = b"PLA"
_ARCHIVE_FILES = ("*.segment", "[0-9]*.journal")


def open_capture(name: str, hints: Hints, span: dating.Span = dating.ALL_TIME) -> Capture:
    """`span` is only a hint of what can be skipped."""
    return dating.dated(_open(name, hints, span), hints)


def _open(name: str, hints: Hints, span: dating.Span) -> Capture:
    path = Path(name)
    if name == STANDARD_INPUT:
        return _detect(with_head(descriptor_blocks(sys.stdin.fileno())), hints)
    if "://" in name or (path.is_char_device() and path.name != "null" and name != "/dev/stdin"):
        from pitlamp_edge.captures.live import listen

        return listen(name, hints)
    if path.is_dir() and any(any(path.glob(pattern)) for pattern in _ARCHIVE_FILES):
        from pitlamp_edge.archive.reading import read_archive

        return read_archive(path, span)
    return _folder(path, hints) if path.is_dir() else _file(path, hints)


def _file(path: Path, hints: Hints, numbering: tap.Numbering | None = None) -> Capture:
    source = with_head(file_blocks(path))
    if source.head.startswith(_ARCHIVE_MAGIC) and path.suffix == ".segment":
        from pitlamp_edge.archive.reading import read_segments

        return read_segments([path])
    return _detect(source, hints, numbering)


def _detect(source: Input, hints: Hints, numbering: tap.Numbering | None = None) -> Capture:
    source = compression.expanded(source)
    if is_pcap(source.head):
        return pcap.read(source)

    encoding = text.encoding_of(source.head)
    if encoding is None:
        return raw.read(source)
    sample = text.sample_lines(source.head, encoding)
    lines = text.line_batches(source.blocks, encoding)
    if tap.is_tap_log(sample):
        return tap.read(lines, numbering or tap.Numbering())

    from pitlamp_edge.captures.formats import hex_log  # its patterns take a while to compile

    return hex_log.read(source, sample, lines, hints)


def _folder(folder: Path, hints: Hints) -> Capture:
    """Every file beneath it, as one stream, with numbers in names taken as numbers."""
    files, numbering, notes = _files_in(folder), tap.Numbering(), list[str]()

    def usable_captures() -> Iterator[Capture]:
        for path in files:
            try:
                capture = _file(path, hints, numbering)
            except PitlampError as error:
                notes.append(f"{path} is left out: {error}")
                continue
            yield capture
            notes.extend(f"{path}: {note}" for note in capture.notes)

    captures = usable_captures()
    first = next(captures, None)
    if first is None:
        raise PitlampError("\n".join([f"there is no capture in {folder}", *notes[:5]]))

    def batches() -> Iterator[Chunks]:
        yield from first.batches
        for capture in captures:
            if capture.clock is not first.clock:
                notes.append(f"a file of {capture.kind} is left out: its times are of another kind")
                continue
            if capture.protocol is not first.protocol:
                notes.append(
                    f"a file holds {capture.protocol}, but all are read as {first.protocol}"
                )
            if capture.kind != tap.KIND:  # only the tap's numbers show that nothing lies between
                yield [(SERIAL_LINE, b"", None)]
            yield from capture.batches

    return replace(first, kind=f"a folder of {first.kind}", batches=batches(), notes=notes)


def _files_in(folder: Path) -> Iterator[Path]:
    def by_number(path: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)

    for path in sorted(folder.iterdir(), key=by_number):
        if path.name.startswith("."):
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _files_in(path)
        elif path.is_file() and path.stat().st_size:
            yield path
