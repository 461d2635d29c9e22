"""Writes a capture as a new archive."""

from collections.abc import Iterator
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp_edge.archive.chain import Chain, is_full
from pitlamp_edge.archive.envelope import Envelope, SigningKey
from pitlamp_edge.archive.segments import Header
from pitlamp_edge.captures.capture import Capture
from pitlamp_edge.protocols.links import Chunk


def pack(capture: Capture, folder: Path, key: SigningKey) -> Iterator[Envelope[Header]]:
    """Gives each segment as it is sealed."""
    if folder.exists() and any(folder.iterdir()):
        raise PitlampError(f"{folder} is not empty; an archive needs a folder of its own")
    folder.mkdir(parents=True, exist_ok=True)
    chain = Chain(folder, key)

    chunks: list[Chunk] = []
    size = 0
    for batch in capture.batches:
        for chunk in batch:
            chunks.append(chunk)
            size += len(chunk[1])
            first_time, time = chunks[0][2], chunk[2]
            duration = 0 if time is None or first_time is None else time - first_time
            if is_full(size, len(chunks), duration):
                yield chain.append(chunks, capture.clock)
                chunks, size = [], 0
    if chunks:
        yield chain.append(chunks, capture.clock)
