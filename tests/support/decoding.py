"""`pitlamp decode --jsonl`, as a command and in this process."""

import json

from pitlamp_edge.captures.capture import Hints
from pitlamp_edge.captures.opening import open_capture
from pitlamp_edge.captures.outputs.jsonl import JsonLines
from pitlamp_edge.captures.summary import Summary
from pitlamp_edge.protocols.modbus.decoder import decode
from pitlamp_edge.protocols.modbus.messages import Transaction
from tests.support.processes import pitlamp


def decoded(file, *options):
    return list(map(json.loads, pitlamp("decode", file, "--jsonl", *options).stdout.splitlines()))


def decoded_here(file, **hints):
    capture = open_capture(str(file), Hints(**hints))
    summary = Summary(str(file), capture, shows_progress=False)
    writer, lines = JsonLines(capture.clock, None), b""
    for events in decode(capture.batches):
        summary.count(events)
        lines += writer.write(event for event in events if isinstance(event, Transaction))
    summary.conclude()
    return list(map(json.loads, lines.splitlines()))


def reads_of(lines):
    return [
        (line["unit"], line["function"], line["address"], tuple(line["values"]))
        for line in lines
        if line.get("status", "ok") == "ok"
    ]
