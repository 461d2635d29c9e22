"""Bytes from a file, standard input or a socket, with a look at their start."""

import os
import select
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from pitlamp.errors import PitlampError

HEAD_BYTES = 256 * 1024

_BLOCK_BYTES = 64 * 1024
_ENOUGH_FROM_A_STREAM = 256
_PATIENCE_SECONDS = 1.0


class Input(NamedTuple):
    head: bytes
    blocks: Iterator[bytes]
    """Everything, the head included."""


def with_head(blocks: Iterable[bytes]) -> Input:
    """An empty block means a pause; a live stream's head ends at one, or after a while."""
    rest, head, start = iter(blocks), b"", time.monotonic()
    for block in rest:
        head += block
        has_waited = time.monotonic() - start > _PATIENCE_SECONDS
        is_slow = has_waited and len(block) < _BLOCK_BYTES and len(head) >= _ENOUGH_FROM_A_STREAM
        if is_slow or len(head) >= HEAD_BYTES:
            break
    return Input(head, filter(None, chain([head], rest)))


def file_blocks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb", buffering=0) as file:
            yield from descriptor_blocks(file.fileno())
    except OSError as error:
        raise PitlampError(f"cannot read {path}: {error.strerror}") from None


def descriptor_blocks(descriptor: int) -> Iterator[bytes]:
    while True:
        if not select.select([descriptor], [], [], _PATIENCE_SECONDS)[0]:
            yield b""
        elif block := os.read(descriptor, _BLOCK_BYTES):
            yield block
        else:
            return
