"""Reads a capture as the chunks of bytes that a port would have given."""

import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from pitlamp.errors import PitlampError

STANDARD_INPUT = Path("-")

_CHUNK_BYTES = 65536


def read_chunks(path: Path) -> Iterator[bytes]:
    try:
        with nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else path.open("rb") as file:
            while chunk := os.read(file.fileno(), _CHUNK_BYTES):
                yield chunk
    except OSError as error:
        raise PitlampError(f"cannot read {path}: {error.strerror}") from None
