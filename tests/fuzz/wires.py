"""What comes from equipment. Checksums are mostly made good, so that mutations get past them."""

import zlib
from binascii import crc_hqx
from contextlib import suppress

from pitlamp.tables import Table
from pitlamp_edge.discovery.findings import discovery_of
from pitlamp_edge.discovery.survey import Survey
from pitlamp_edge.polling.conversation import SerialConversation, TcpConversation
from pitlamp_edge.polling.requests import read_request, write_request
from pitlamp_edge.protocols import tap_link as tap
from pitlamp_edge.protocols.drive_logger import packets
from pitlamp_edge.protocols.drive_logger.decoder import Decoder as DriveDecoder
from pitlamp_edge.protocols.hart_sensor import frames as hart
from pitlamp_edge.protocols.hart_sensor.messages import message_of, variables_in
from pitlamp_edge.protocols.hart_sensor.sniffer import Sniffer as HartSniffer
from pitlamp_edge.protocols.io_modules import extended, plain
from pitlamp_edge.protocols.links import SERIAL_LINE, Framing, Link
from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Block, Span, Status, Transaction
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.timeline import Timeline
from tests.fuzz.target import in_chunks, joined, pieces, target

EXCHANGES = [
    joined(*map(bytes.fromhex, exchange.split()))
    for exchange in (
        "010300000002 01030400070008 010300000002 018302",
        "01010000000a 010102ff01 01050003ff00 01050003ff00 000600010002",
        "0110000400020400010002 011000040002 010f0000000a02ff01 010f0000000a",
        "01170000000100040001020009 0117020005 0116000400f20025 0116000400f20025",
        "012b0e0100 012b0e01010000010003414243 010800001234 010800001234 0111 01110201ff",
    )
]
LISTENER = ListenerSettings(port="/dev/null", diagnose_every=1)
REQUESTS = [
    read_request(1, Span(Table.HOLDING, 0, 2)),
    read_request(1, Span(Table.COIL, 0, 10)),
    write_request(1, Block(Table.HOLDING, 4, (1, 2))),
]


def as_rtu(body, _):
    return with_crc(body)


def as_ascii(body, _):
    return b":%b%02X\r\n" % (body.hex().upper().encode(), -sum(body) % 256)


def as_tcp(body, number):
    return number.to_bytes(2) + len(body).to_bytes(4) + body


def framed(data, frame):
    """A piece that starts with FF goes as it is."""
    for at, piece in enumerate(pieces(data)):
        yield piece[1:] if piece.startswith(b"\xff") else frame(piece, at // 2 + 1)


def sample(data, frame, *links):
    chunks = [
        (links[at % len(links)], each, at * 200_000) for at, each in enumerate(framed(data, frame))
    ]
    sampling = Sampling(LISTENER, Timeline(0))
    for at, events in enumerate(decode([chunk] for chunk in chunks)):
        sampling.samples(events, at * 200_000, 960)


@target(*EXCHANGES, refusals=())
def modbus_rtu(data):
    sample(data, as_rtu, SERIAL_LINE)


@target(*EXCHANGES, refusals=())
def modbus_ascii(data):
    sample(data, as_ascii, Link(Framing.ASCII))


@target(*EXCHANGES, refusals=())
def modbus_tcp(data):
    sample(data, as_tcp, Link(Framing.TCP_REQUESTS), Link(Framing.TCP_REPLIES))


@target(*EXCHANGES, refusals=())
def discovery(data):
    survey = Survey()
    for events in decode([[(SERIAL_LINE, frame, None) for frame in framed(data, as_rtu)]]):
        for event in events:
            survey.follow(event)
    list(discovery_of(survey, {}).lines())


@target(*EXCHANGES, refusals=())
def conversation(data):
    for talk, frame in (
        (TcpConversation(), as_tcp),
        (SerialConversation(is_ascii=False, latest_reply=3), as_rtu),
        (SerialConversation(is_ascii=True, latest_reply=3), as_ascii),
    ):
        for at, heard in enumerate(framed(data, frame)):
            if at % 2 == 0:
                wanted = REQUESTS[at // 2 % len(REQUESTS)]
                probe = talk.probe_for(wanted, at)
                request = probe or wanted
                talk.ask(request, at)
            if (reply := talk.hear(heard)) and reply[1] < 0x80:
                assert reply[1] == request.function
                read = Transaction(request, Status.OK, 0, reply).read
                assert read is None or len(read.values) == request.span.size
        talk.take_stray()


@target(joined(b"\1\x81" + bytes(70), b"\1\x82" + bytes(13), b"\1\x83" + bytes(25)), refusals=())
def tap_link(data):
    def frame(body, _):
        body += zlib.crc32(body).to_bytes(4, "little")
        return b"\xc0" + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"

    stream, reader = b"".join(framed(data, frame)), tap.Reader()
    messages = [message for chunk in in_chunks(stream) for message in reader.feed(chunk)]
    assert messages == tap.Reader().feed(stream)


SLOTS = packets.padded((packets.Parameter(1, 2),))


@target(
    packets.Dialect().encode(packets.Data(1, SLOTS, tuple(range(10)), 5, None)) * 2,
    packets.Dialect().encode(packets.Configuration(1, 100, SLOTS)),
    refusals=(),
)
def drive_logger(data):
    for dialect in (packets.Dialect(), packets.Dialect("little", "packet")):
        decoder = DriveDecoder(dialect, [1, 2])
        for chunk in in_chunks(data, 31):
            decoder.feed(chunk)
        decoder.idle()


@target(joined(bytes([0, 9, 1, 5, 6]), bytes([8, 9, 1, 5, 65, 32, 0, 0])), refusals=())
def hart_frames(data):
    def frame(body, _):
        return hart.encode(hart.Frame(*body[:3].ljust(3, b"\0"), body[3:]))

    for heard in HartSniffer().feed([(SERIAL_LINE, each, 0) for each in framed(data, frame)]):
        message_of(heard.frame)
        variables_in(heard.frame)
        assert hart.FrameReader().feed(hart.encode(heard.frame)) == [heard.frame]


@target(plain.frame_for(plain.ANALOGUE_IN, 1, 1023), bytes([1, 1, 1, 3]) + bytes(10), refusals=())
def io_frames(data):
    summed = data[:13] + bytes([(sum(data[:13]) + 624) % 64])
    sealed = data[:11] + crc_hqx(data[:11], 0xFFFF).to_bytes(2) + b"\xf1"
    for kind in (plain.ANALOGUE_OUT, plain.DIGITAL_OUT, plain.DIGITAL_IN, plain.ANALOGUE_IN):
        for frame in (data, summed, sealed):
            with suppress(plain.FrameError):
                assert 0 <= plain.value_in(frame, kind, 1) <= kind.highest
            with suppress(plain.FrameError):
                assert len(extended.status_in(frame, 1, kind).outputs) == len(kind.ports)
