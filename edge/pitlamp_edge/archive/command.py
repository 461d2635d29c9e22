"""`pitlamp archive`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group, print_notes
from pitlamp.process.document_files import read_limited
from pitlamp.terminal import table_lines
from pitlamp.times import parse_moment, to_iso
from pitlamp_edge.archive import holds, journal, packing, segments, verifying
from pitlamp_edge.archive.envelope import SigningKey
from pitlamp_edge.captures import options
from pitlamp_edge.captures.opening import open_capture
from pitlamp_edge.captures.outputs.moments import moment

app = command_group("Write, check and hold raw archives. `pitlamp decode DIR` reads one.")

Folder = Annotated[Path, typer.Argument(exists=True, file_okay=False, help="The archive.")]


@app.command()
def pack(
    capture: str,
    folder: Path,
    key: Annotated[
        Path | None, typer.Option(help="A P-256 key in PEM, such as edge-key.pem.")
    ] = None,
    start: options.Start = None,
    zone: options.Zone = None,
    date_order: options.Order = None,
    baud: options.Baud = None,
) -> None:
    """Write a capture as a new archive. Without --key, a key is made and thrown away."""
    signing_key = _load_key(key) if key else ec.generate_private_key(ec.SECP256R1())
    source = open_capture(capture, options.hints_from(start, zone, date_order, baud))
    last, size = None, 0
    for last in packing.pack(source, folder, signing_key):
        size += last.header.size
        print(f"segment {last.header.number}: {size:,} bytes so far", file=sys.stderr)
    print_notes(source.notes)
    if last is None:
        raise PitlampError(f"{capture} has nothing to pack: {source.if_empty}")
    print(f"key   {last.header.signer}\nhead  {last.hash}")


@app.command()
def verify(
    folder: Folder,
    key: Annotated[
        list[str] | None, typer.Option(help="A thumbprint that may have signed it.")
    ] = None,
    head: Annotated[
        list[str] | None, typer.Option(help="A hash that must be in the chain.")
    ] = None,
) -> None:
    """Name every changed, missing or reordered segment."""
    verdict = verifying.verify(folder, key or (), head or ())
    for problem in verdict.problems:
        print(problem)
    if verdict.problems:
        raise PitlampError(f"{folder} is not as it was signed")

    assert verdict.manifest is not None
    print(f"Every segment is as it was signed ({len(verdict.segments):,} in all)")
    print(f"key   {', '.join(verdict.signers)}\nhead  {verdict.manifest.head}")
    given_up = [(1, verdict.manifest.first - 1), *verdict.manifest.emptied]
    for first, last in (run for run in given_up if run[1]):
        print(f"Segments {first} to {last} were given up, so their traffic is not here.")
    if not (key or head):
        print("Anybody can sign an archive: compare these with `pitlamp admin edge heads`.")
    if segments.numbered_files(folder, journal.SUFFIX):
        print("The newest bytes are in a journal, which is not signed yet.")


@app.command("list")
def list_segments(folder: Folder) -> None:
    """Show each segment's times, and the holds."""
    headers = [each.header for _, each in sorted(verifying.verify(folder).segments.items())]
    rows = [
        (h.number, moment(h.first_time, h.clock), moment(h.last_time, h.clock), h.size)
        for h in headers
    ]
    print("\n".join(table_lines(("segment", "from", "to", "bytes"), rows)))
    for name, hold in holds.load(folder).items():
        print(f"hold {name}: {to_iso(hold.start)} to {to_iso(hold.end)}")


@app.command()
def hold(
    folder: Folder,
    name: str,
    since: Annotated[str, typer.Option("--from")],
    until: Annotated[str, typer.Option("--to")],
    zone: options.Zone = None,
) -> None:
    """Keep a period's segments, however short of room the edge becomes."""
    start, end = (parse_moment(text, options.zone_named(zone)) for text in (since, until))
    if end <= start:
        raise PitlampError("--to must come after --from")
    holds.save(folder, holds.load(folder) | {name: holds.Hold(start=start, end=end)})


@app.command()
def release(folder: Folder, name: str) -> None:
    """End a hold."""
    current = holds.load(folder)
    if current.pop(name, None) is None:
        raise PitlampError(f"there is no hold named {name!r}: see `pitlamp archive list`")
    holds.save(folder, current)


def _load_key(path: Path) -> SigningKey:
    try:
        key = serialization.load_pem_private_key(read_limited(path, 2**16), password=None)
    except (TypeError, UnsupportedAlgorithm, ValueError):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey) or key.curve.name != ec.SECP256R1.name:
        raise PitlampError(f"{path} must hold a P-256 private key in PEM, without a password")
    return key
