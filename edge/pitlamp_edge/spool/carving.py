"""Reads rows straight from the pages of a damaged SQLite file, by SQLite's published file format.

SQLite itself stops at the first bad page of a tree, and at the first bad frame of its log.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

PAGE = 4096
_TABLE_LEAF = b"\x0d"
_LOG_HEADER, _FRAME_HEADER = 32, 24
_BYTE_ORDERS = {bytes.fromhex("377f0682"): "<", bytes.fromhex("377f0683"): ">"}
_INTEGER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)
_LARGEST_ROW = 64 * 2**20

Row = list[int | bytes | None]


class Log(NamedTuple):
    pages: dict[int, int]
    """For each page: where in the log its newest committed version is."""
    page_count: int
    is_damaged: bool
    """More than a power cut explains, which can tear only the last transaction."""


def log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def read_log(path: Path) -> Log:
    pages: dict[int, int] = {}
    pending: dict[int, int] = {}
    page_count = commits_since_damage = 0
    if not log_of(path).exists():
        return Log(pages, 0, False)
    with log_of(path).open("rb") as file:
        header, first = file.read(_LOG_HEADER), file.read(_FRAME_HEADER)
        if len(first) < _FRAME_HEADER:
            return Log(pages, 0, False)
        order = _BYTE_ORDERS.get(header[:4], "=")
        is_sound = any(header) and _checksum(header[:24], bytes(8), order) == header[24:]
        salt, before = (header[16:24] if is_sound else first[8:16]), header[24:]

        file.seek(_LOG_HEADER)
        while len(frame := file.read(_FRAME_HEADER + PAGE)) == _FRAME_HEADER + PAGE:
            number, size = struct.unpack_from(">II", frame)
            is_ours = frame[8:16] == salt
            is_good = is_ours and _checksum(frame[:8] + frame[24:], before, order) == frame[16:24]
            is_sound, before = is_sound and is_good, frame[16:24]
            if is_good:
                pending[number] = file.tell() - PAGE
            if is_good and size:
                pages, pending, page_count = pages | pending, {}, size
                commits_since_damage += not is_sound
    return Log(pages, page_count, commits_since_damage > 1)


def rows_in(path: Path) -> Iterator[tuple[int, Row]]:
    """Of every table, each after its rowid. Text comes as bytes, and none of it is checked."""
    log = read_log(path)
    with path.open("rb") as main, (log_of(path) if log.pages else path).open("rb") as frames:
        pages = _Pages(main, frames, log)
        for number in range(2, (log.page_count or -(-path.stat().st_size // PAGE)) + 1):
            if (page := pages.read(number)).startswith(_TABLE_LEAF):
                for cell in range(min(int.from_bytes(page[3:5]), PAGE // 4)):
                    with suppress(IndexError, ValueError):
                        yield pages.row(page, int.from_bytes(page[8 + 2 * cell : 10 + 2 * cell]))


class _Pages(NamedTuple):
    main: BinaryIO
    frames: BinaryIO
    log: Log

    def read(self, number: int) -> bytes:
        try:
            if number in self.log.pages:
                return os.pread(self.frames.fileno(), PAGE, self.log.pages[number])
            return os.pread(self.main.fileno(), PAGE, (number - 1) * PAGE)
        except OSError:  # a bad sector
            return b""

    def row(self, page: bytes, at: int) -> tuple[int, Row]:
        size, at = _varint(page, at)
        rowid, at = _varint(page, at)
        if size > _LARGEST_ROW:
            raise ValueError("no row is so large")
        most, least = PAGE - 35, (PAGE - 12) * 32 // 255 - 23
        local = size if size <= most else least + (size - least) % (PAGE - 4)
        local = local if local <= most else least

        payload, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(payload) < size:
            if len(overflow := self.read(int.from_bytes(link))) < PAGE:
                raise ValueError("the rest of the row is missing")
            link = overflow[:4]
            payload += overflow[4:]
        return rowid, _columns(bytes(payload[:size]))


def _columns(payload: bytes) -> Row:
    header_size, at = _varint(payload, 0)
    row: Row = []
    start = header_size
    while at < header_size:
        kind, at = _varint(payload, at)
        end = start + ((kind - 12) // 2 if kind >= 12 else _INTEGER_SIZES[kind])
        if kind >= 12:
            row.append(payload[start:end])
        elif kind >= 8:
            row.append(kind - 8)
        else:
            row.append(int.from_bytes(payload[start:end], signed=True) if kind else None)
        start = end
    return row


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise ValueError("the spool has no number so large")


def _checksum(data: bytes, before: bytes, order: str) -> bytes:
    first, second = struct.unpack(">II", before)
    for one, other in struct.iter_unpack(f"{order}II", data):
        first = (first + one + second) & 0xFFFFFFFF
        second = (second + other + first) & 0xFFFFFFFF
    return struct.pack(">II", first, second)
