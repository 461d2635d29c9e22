"""The segment that is still being filled. A power cut can tear only its last entry."""

import json
import os
import struct
import zlib
from pathlib import Path

from pitlamp.process.private_files import sync_folder
from pitlamp_edge.protocols.links import Chunk, Chunks, Framing, Link

SUFFIX = ".journal"

_MAGIC = b"PLJ\x01"
_ENTRY = struct.Struct(">4sII")


def append(path: Path, chunks: Chunks) -> None:
    rows = [(*link, data.hex(), time) for link, data, time in chunks]
    content = zlib.compress(json.dumps(rows).encode(), 1)
    is_new = not path.exists()
    with path.open("ab") as file:
        file.write(_ENTRY.pack(_MAGIC, len(content), zlib.crc32(content)) + content)
        file.flush()
        os.fdatasync(file.fileno())
    if is_new:
        sync_folder(path.parent)


def is_damaged(path: Path) -> bool:
    data, at = path.read_bytes(), 0
    while at + _ENTRY.size <= len(data):
        magic, size, checksum = _ENTRY.unpack_from(data, at)
        at += _ENTRY.size + size
        if magic != _MAGIC or zlib.crc32(data[at - size : at]) != checksum:
            return True
    return at != len(data)


def read(path: Path) -> list[Chunk]:
    """Every whole entry. Where damage lies between two, there is a break."""
    data, at, last_end = path.read_bytes(), 0, 0
    chunks: list[Chunk] = []
    while (start := data.find(_MAGIC, at)) >= 0 and start + _ENTRY.size <= len(data):
        _, size, checksum = _ENTRY.unpack_from(data, start)
        content = data[start + _ENTRY.size : start + _ENTRY.size + size]
        if not content or zlib.crc32(content) != checksum:
            at = start + 1
            continue
        if chunks and start != last_end:
            chunks.append((chunks[-1][0], b"", chunks[-1][2]))
        for framing, bus, master, digits, time in json.loads(zlib.decompress(content)):
            chunks.append((Link(Framing(framing), bus, master), bytes.fromhex(digits), time))
        at = last_end = start + _ENTRY.size + size
    return chunks
