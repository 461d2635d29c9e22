"""Captures are often kept compressed."""

import importlib
import io
from collections.abc import Iterator
from typing import Any

from pitlamp.errors import PitlampError
from pitlamp_edge.captures.inputs import Input, with_head

_MODULES = {
    b"\x1f\x8b\x08": "gzip",
    b"\xfd7zXZ\0": "lzma",
    b"BZh": "bz2",
    b"\x28\xb5\x2f\xfd": "zstandard",
}


def expanded(source: Input) -> Input:
    """Expanded a block at a time, so its size does not matter. Other input is left as it is."""
    for magic, module in _MODULES.items():
        if source.head.startswith(magic):
            return with_head(_expand(module, source.blocks))
    return source


def _expand(module: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    try:
        with importlib.import_module(module).open(io.BufferedReader(_AsFile(blocks))) as file:
            while block := file.read1(65536):
                yield block
    except PitlampError:
        raise
    except Exception as error:  # each module has errors of its own
        raise PitlampError(f"the compressed capture is damaged: {error}") from None


class _AsFile(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
