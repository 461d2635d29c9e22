"""The files of an archive: numbered segments, and a manifest that says which should be there."""

import hashlib
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field

from pitlamp.times import Microseconds
from pitlamp_edge.archive import columns
from pitlamp_edge.archive.envelope import DamagedError, Envelope, Signed, read_front
from pitlamp_edge.captures.capture import Clock
from pitlamp_edge.captures.dating import Span
from pitlamp_edge.protocols.links import Chunk, Chunks, Link

MANIFEST = "manifest"
SUFFIX = ".segment"

Number = Annotated[int, Field(ge=0, lt=10**10)]


class Manifest(Signed):
    first: Number = 1
    last: Number = 0
    head: str = ""
    """The hash of segment `last`."""
    emptied: list[tuple[Number, Number]] = Field(default_factory=list)
    """Runs of segments that were given up while an older one was held. Their headers stay."""

    def is_emptied(self, number: int) -> bool:
        return any(first <= number <= last for first, last in self.emptied)


class Header(Signed):
    number: Number
    previous: str
    clock: Clock
    first_time: Microseconds | None
    last_time: Microseconds | None
    size: int
    links: list[Link]
    body: str

    @classmethod
    def after(cls, manifest: Manifest, chunks: Chunks, clock: Clock) -> tuple[Self, bytes]:
        """The next segment's header, and its body."""
        links = list(dict.fromkeys(link for link, _, _ in chunks))
        times = [time for _, _, time in chunks if time is not None]
        body = columns.encode(chunks, links)
        header = cls(
            archive=manifest.archive,
            number=manifest.last + 1,
            previous=manifest.head,
            clock=clock,
            first_time=min(times, default=None),
            last_time=max(times, default=None),
            size=sum(len(data) for _, data, _ in chunks),
            links=links,
            body=hashlib.sha256(body).hexdigest(),
        )
        return header, body

    def overlaps(self, span: Span) -> bool:
        if self.first_time is None or self.last_time is None:
            return True
        return self.first_time < span.end and self.last_time >= span.start


def path_of(folder: Path, number: int) -> Path:
    return folder / f"{number:010}{SUFFIX}"


def numbered_files(folder: Path, suffix: str = SUFFIX) -> dict[int, Path]:
    return {int(path.stem): path for path in sorted(folder.glob("[0-9]" * 10 + suffix))}


def read_header(path: Path) -> Envelope[Header]:
    return read_front(path, Header)


def read_body(path: Path, envelope: Envelope[Header]) -> bytes:
    try:
        with path.open("rb") as file:
            file.seek(len(envelope.front))
            return file.read(columns.MOST_BYTES)
    except OSError as error:
        raise DamagedError(f"it cannot be read: {error.strerror}") from None


def check_body(body: bytes, header: Header) -> None:
    if hashlib.sha256(body).hexdigest() != header.body:
        raise DamagedError("its content is not what its header was signed for")


def chunks_in(body: bytes, header: Header) -> list[Chunk]:
    check_body(body, header)
    try:
        return columns.decode(body, header.links)
    except ValueError as error:
        raise DamagedError(f"its content cannot be unpacked: {error}") from None
