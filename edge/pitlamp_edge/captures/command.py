"""`pitlamp decode`."""

import gc
import sys
import typing
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp_edge.captures import options, selection
from pitlamp_edge.captures.capture import Capture, Protocol
from pitlamp_edge.captures.opening import open_capture
from pitlamp_edge.captures.outputs.csv_rows import CsvRows
from pitlamp_edge.captures.outputs.jsonl import JsonLines
from pitlamp_edge.captures.outputs.pcap_file import PcapFile
from pitlamp_edge.captures.outputs.report import Report
from pitlamp_edge.captures.outputs.table import Table
from pitlamp_edge.captures.summary import Summary
from pitlamp_edge.protocols.modbus.decoder import decode as decode_batches
from pitlamp_edge.protocols.modbus.messages import Event, Transaction

if TYPE_CHECKING:
    from pitlamp_edge.captures.outputs.naming import Naming

app = command_group()

_Many = list[str] | None


class _Writer(typing.Protocol):
    def start(self) -> bytes: ...

    def write(self, transactions: Iterable[Transaction]) -> bytes: ...


@app.command()
def decode(
    file: Annotated[
        str,
        typer.Argument(help="A file, folder or archive; a port, tcp:// or tap://; - for stdin."),
    ],
    jsonl: Annotated[bool, typer.Option("--jsonl", help="A JSON object a transaction.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="A CSV row a transaction.")] = False,
    stats: Annotated[bool, typer.Option("--stats", help="Diagnose the bus instead.")] = False,
    pcap: Annotated[Path | None, typer.Option(help="Write the frames to this file.")] = None,
    profile: Annotated[_Many, typer.Option(help="PROFILE, or UNIT=PROFILE; repeat it.")] = None,
    unit: Annotated[_Many, typer.Option(help="Only these, such as 1,3 or 10-16.")] = None,
    function: Annotated[_Many, typer.Option(help="Only these.")] = None,
    since: Annotated[str | None, typer.Option("--from", help="Only from this time on.")] = None,
    until: Annotated[str | None, typer.Option("--to", help="Only before this time.")] = None,
    start: options.Start = None,
    zone: options.Zone = None,
    date_order: options.Order = None,
    baud: options.Baud = None,
) -> None:
    """Show a capture's Modbus transactions, or a gas sensor's frames. The format is detected."""
    if jsonl + csv + stats + bool(pcap) > 1:
        raise PitlampError("choose one of --jsonl, --csv, --stats and --pcap")
    if pcap and pcap.exists() and Path(file).exists() and pcap.samefile(file):
        raise PitlampError(f"--pcap {pcap} would overwrite the capture")
    hints = options.hints_from(start, zone, date_order, baud)
    chosen = selection.Selection(
        selection.numbers("--unit", unit or []),
        selection.numbers("--function", function or []),
        selection.span_between(since, until, hints.zone),
    )
    naming = _naming(profile) if profile else None

    capture = open_capture(file, hints, chosen.span)
    selection.check_times([since, until], capture.clock)
    if capture.protocol is Protocol.HART_SENSOR:
        from pitlamp_edge.captures.hart_listing import list_frames

        _refuse_for_a_sensor(stats=stats, pcap=pcap, profile=profile, unit=unit, function=function)
        list_frames(capture, chosen.span, jsonl=jsonl, csv=csv)
        return

    summary = Summary(file, capture, shows_progress=stats or bool(pcap) or not sys.stdout.isatty())
    batches = map(chosen.of, _events(capture, summary))

    if stats:
        _report(batches, Report(capture.clock, baud))
    elif pcap:
        with pcap.open("wb") as output:
            _write(batches, PcapFile(), output)
    else:
        layout = JsonLines if jsonl else CsvRows if csv else Table
        _write(batches, layout(capture.clock, naming), sys.stdout.buffer)
    summary.conclude()


def _refuse_for_a_sensor(**modbus_options: object) -> None:
    for name, value in modbus_options.items():
        if value:
            raise PitlampError(
                f"--{name} is for Modbus, and this capture is of a WirelessHART sensor board"
            )


def _naming(references: list[str]) -> "Naming":
    from pitlamp_edge.captures.outputs.naming import Naming  # brings in pydantic, which is slow

    return Naming(references)


def _events(capture: Capture, summary: Summary) -> Iterator[list[Event]]:
    gc.set_threshold(100_000)  # millions of short-lived tuples, and no cycles among them
    for events in decode_batches(capture.batches, capture.now):
        summary.count(events)
        yield events


def _write(batches: Iterable[list[Event]], writer: _Writer, output: BinaryIO) -> None:
    start = writer.start()
    for events in batches:
        if transactions := [event for event in events if type(event) is Transaction]:
            output.write(start + writer.write(transactions))
            output.flush()
            start = b""
    if not isinstance(writer, Table):
        output.write(start)


def _report(batches: Iterable[list[Event]], report: Report) -> None:
    for events in batches:
        for event in events:
            report.count(event)
    for line in report.lines():
        print(line)
