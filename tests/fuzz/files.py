"""Captures, and what Pitlamp stores and sends. Content is mutated beneath its compression too."""

import gzip
import io
import json
import lzma
import struct
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import zstandard
from cryptography.hazmat.primitives.asymmetric import ec

from pitlamp import batch
from pitlamp.model import About, Quality, Sample
from pitlamp_edge.archive import columns, envelope, journal, segments
from pitlamp_edge.captures.capture import Clock, Hints
from pitlamp_edge.captures.opening import open_capture
from pitlamp_edge.captures.outputs.csv_rows import CsvRows
from pitlamp_edge.captures.outputs.jsonl import JsonLines
from pitlamp_edge.captures.outputs.pcap_file import PcapFile
from pitlamp_edge.captures.outputs.report import Report
from pitlamp_edge.captures.outputs.table import Table
from pitlamp_edge.protocols.links import SERIAL_LINE, Framing, Link
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Transaction
from pitlamp_edge.spool import carving
from pitlamp_services.backup import container as backup
from tests.fuzz.target import as_file, pieces, target
from tests.support import pcaps
from tests.support.frames import answer, ask

ASK, ANSWER = ask(1, 0, 2), answer(1, [7, 8])
CHUNKS = [
    (SERIAL_LINE, ASK, 10**15),
    (SERIAL_LINE, ANSWER, 10**15 + 9000),
    (SERIAL_LINE, b"", None),
]
LINKS = [SERIAL_LINE, Link(Framing.TCP_REQUESTS)]
LZMA = {"format": lzma.FORMAT_RAW, "filters": [{"id": lzma.FILTER_LZMA2, "dict_size": 4096}]}


def log(first, second):
    return (f"{first}{ASK.hex(' ')}\n{second}{ANSWER.hex(' ')}\n" * 2).encode()


@target(
    ASK + ANSWER,
    gzip.compress(ASK + ANSWER, mtime=0),
    log("", ""),
    log("2024-03-01T10:00:00.120+01:00 TX ", "2024-03-01T10:00:00.150+01:00 RX "),
    log("[03/01/2024 10:00:00 PM] > ", "[13/01/2024 10:00:01 PM] < "),
    log("1709287200.5,", "1709287200.6,"),
    log("23:59:59.9 ", "00:00:00.1 ").decode().encode("utf-16"),
    f"1|10|8|{ASK.hex(' ')}|1-3-2024 10-00-00\n2|20|9|{ANSWER.hex()}|1-3-2024 10:00:01\n".encode(),
)
def captures(data):
    capture = open_capture(str(as_file(data)), Hints())
    events = [event for events in decode(capture.batches) for event in events]

    transactions = [event for event in events if isinstance(event, Transaction)]
    for layout in (Table, CsvRows, JsonLines):
        layout(capture.clock, None).write(transactions)
    report = Report(capture.clock, 9600)
    for event in events:
        PcapFile().write_event(event)
        report.count(event)
    list(report.lines())


def network_packets():
    link = pcaps.Connection()
    return [*link.handshake(), link.ask(pcaps.adu(1, ASK)), link.answer(pcaps.adu(1, ANSWER))]


def pcapng(packets):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack("<I", len(body) + 12)
        return struct.pack("<I", kind) + size + body + size

    section = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    interface = block(1, struct.pack("<HHIHHB3xHHqI", 1, 0, 0, 9, 1, 6, 14, 8, 0, 0))
    rows = (struct.pack("<5I", 0, 400_000, 0, len(each), len(each)) + each for each in packets)
    return section + interface + b"".join(block(6, row) for row in rows)


@target(
    b"".join(pcaps.pcap(enumerate(network_packets()), 1)),
    b"".join(pcaps.pcap([(0, ASK), (1, ANSWER)], 147, ">")),
    pcapng(network_packets()),
)
def pcap(data):
    captures(data)


def segment():
    header, body = segments.Header.after(segments.Manifest(archive="a"), CHUNKS, Clock.DATED)
    return envelope.sign(header, ec.derive_private_key(1, ec.SECP256R1())).front + body


@target(segment())
def segment_front(data):
    front = envelope.front_of(io.BytesIO(data), segments.Header)
    assert front.is_authentic in (True, False)
    segments.chunks_in(data[len(front.front) :], front.header)


@target(lzma.decompress(columns.encode(CHUNKS * 2, LINKS), **LZMA), refusals=(ValueError,))
def segment_body(data):
    columns.decode(lzma.compress(data, **LZMA), LINKS)


@target(ASK + ANSWER, refusals=())
def segment_round_trip(data):
    chunks = [(LINKS[len(each) % 5 == 4], each, len(each) or None) for each in pieces(data)]
    assert columns.decode(columns.encode(chunks, LINKS), LINKS) == chunks


@target(
    json.dumps([(*link, data.hex(), time) for link, data, time in CHUNKS]).encode(), refusals=()
)
def journals(data):
    """Whatever is read from one must be fit to seal, or the archive would stop for good."""
    entries = (
        b"PLJ\x01" + struct.pack(">II", len(content), zlib.crc32(content)) + content
        for content in (zlib.compress(data), data)
    )
    if chunks := journal.read(as_file(data.join(entries))):
        segments.Header.after(segments.Manifest(archive="a"), chunks, Clock.DATED)


BATCH = batch.encode_alone(
    [
        Sample("a", "p", 10**15, 1.5, about=About(unit="V")),
        Sample("a", "p", 10**15 + 1001, None, Quality.BAD),
        Sample("a", "q", 10**15, 1e300),
        Sample("b", "t", 10**15, None, text="é"),
    ]
)


@target(BATCH)
def batches(data):
    for series in batch.decode(data).series:
        list(series.rows())


@target(zstandard.decompress(BATCH[4:]))
def batch_columns(data):
    batches(BATCH[:4] + zstandard.compress(data))


@target(bytes.fromhex("0d00000001000000 000a 0701 0401100f 07 6162 63"), refusals=())
def spool_pages(data):
    """The same bytes are the database's second page, and its log."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "spool")
        path.write_bytes(bytes(carving.PAGE) + data.ljust(carving.PAGE, b"\0"))
        carving.log_of(path).write_bytes(data.ljust(2 * carving.PAGE, b"\0"))
        list(carving.rows_in(path))


def backup_of(*records):
    writer = backup.Writer(file := io.BytesIO(), None)
    for kind, content in (*records, (backup.Kind.END, b"")):
        writer.add(kind, content)
    return file.getvalue()


@target(backup_of((backup.Kind.CONTENTS, b"{}"), (backup.Kind.ROWS, b"rows")))
def backups(data):
    list(backup.Reader(io.BytesIO(data), None).records())
