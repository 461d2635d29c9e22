"""`pitlamp decode`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp_edge.captures.output import TABLE_HEADING, Summary, json_line, table_line
from pitlamp_edge.captures.reading import read_chunks
from pitlamp_edge.protocols.modbus.messages import Event, Transaction
from pitlamp_edge.protocols.modbus.sniffer import Sniffer

app = command_group()


@app.command()
def decode(
    file: Annotated[Path, typer.Argument(help="Raw bytes of the bus, or - for standard input.")],
    jsonl: Annotated[bool, typer.Option("--jsonl", help="A JSON object a transaction.")] = False,
) -> None:
    """Show the Modbus RTU transactions in a capture. A summary goes to standard error."""
    to_line = json_line if jsonl else table_line
    summary = Summary()

    for event in _events_in(file):
        if isinstance(event, Transaction):
            if not jsonl and not summary.statuses:
                print(TABLE_HEADING)
            print(to_line(event))
        summary.count(event)

    print(summary, file=sys.stderr)
    if not summary.statuses and not summary.unpaired_replies:
        raise PitlampError(
            f"{file} holds no Modbus RTU. It must be the raw bytes of the bus, "
            "recorded at the right baud rate and parity."
        )


def _events_in(file: Path) -> Iterator[Event]:
    sniffer = Sniffer()
    for chunk in read_chunks(file):
        yield from sniffer.feed(chunk)
    yield from sniffer.finish()
