"""Runs the sniffer, and puts its events in a form that is easy to compare."""

from pitlamp_edge.protocols.modbus.messages import Transaction, UnpairedReply
from pitlamp_edge.protocols.modbus.sniffer import Sniffer


def sniff(chunks):
    sniffer = Sniffer()
    return [event for chunk in chunks for event in sniffer.feed(chunk)] + sniffer.finish()


def in_pieces(data, random, longest):
    at = 0
    while at < len(data):
        size = random.randint(1, longest)
        yield data[at : at + size]
        at += size


def described(events):
    """(status, unit, function, address, values or exception code), without the noise."""
    lines = []
    for event in events:
        if isinstance(event, UnpairedReply):
            lines.append(("unpaired",))
        elif isinstance(event, Transaction):
            request = event.request
            result = event.exception
            if event.status == "ok":
                block = event.read or request.written
                result = block.values if block else event.reply[2:].hex()
            address = request.span and request.span.address
            lines.append((event.status, request.unit, request.function, address, result))
    return lines
