"""What fuzzing has found."""

import struct
import zlib

import pytest

from pitlamp_edge.archive import journal
from pitlamp_edge.protocols.links import SERIAL_LINE


@pytest.mark.parametrize(
    "content",
    [
        b"not compressed",
        zlib.compress(b"[["),
        zlib.compress(b"[1]"),
        zlib.compress(b'[["rtu", "", "", "0g", 1]]'),
        zlib.compress(b'[["rtu", [], "", "01", 1]]'),
        zlib.compress(b'[["rtu", "", "", "01", "noon"]]'),
    ],
)
def test_a_journal_entry_that_is_nonsense_under_a_good_checksum_is_a_break(tmp_path, content):
    path, first, last = tmp_path / "1.journal", (SERIAL_LINE, b"a", 1), (SERIAL_LINE, b"b", 2)
    journal.append(path, [first])
    with path.open("ab") as file:
        file.write(b"PLJ\x01" + struct.pack(">II", len(content), zlib.crc32(content)) + content)
    journal.append(path, [last])

    assert journal.read(path) == [first, (SERIAL_LINE, b"", 1), last]
