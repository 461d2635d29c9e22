"""The segment that is still being filled. A power cut can tear only its last entry."""

import json
import os
import struct
import zlib
from functools import lru_cache
from pathlib import Path

from pydantic import TypeAdapter

from pitlamp.process.private_files import sync_folder
from pitlamp_edge.protocols.links import Chunk, Chunks, Framing, Link

SUFFIX = ".journal"

_MAGIC = b"PLJ\x01"
_ENTRY = struct.Struct(">4sII")
_LARGEST_ENTRY = 128 * 2**20
"""Unpacked. A full backlog, in hex, is half of this."""
_ROWS = TypeAdapter(list[tuple[Framing, str, str, str, int | None]])
_link = lru_cache(maxsize=256)(Link)  # one object for all of a line's chunks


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
        entry = _chunks_in(content) if zlib.crc32(content) == checksum else None
        if entry is None:
            at = start + 1
            continue
        if chunks and start != last_end:
            chunks.append((chunks[-1][0], b"", chunks[-1][2]))
        chunks += entry
        at = last_end = start + _ENTRY.size + size
    return chunks


def _chunks_in(content: bytes) -> list[Chunk] | None:
    """None if it is no entry, though its checksum is right."""
    try:
        rows = _ROWS.validate_json(zlib.decompressobj().decompress(content, _LARGEST_ENTRY))
        return [(_link(*row[:3]), bytes.fromhex(row[3]), row[4]) for row in rows]
    except (ValueError, zlib.error):
        return None
