"""`pitlamp discover`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.discovery import Discovery
from pitlamp.documents import to_yaml
from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.process.document_files import read_document
from pitlamp.profiles.profile import Profile
from pitlamp.terminal import counted
from pitlamp_edge.captures import options, selection
from pitlamp_edge.commissioning.surveying import survey_of
from pitlamp_edge.discovery.findings import discovery_of

app = command_group()


@app.command()
def discover(
    file: Annotated[
        str, typer.Argument(help="Anything that `decode` reads: also a port, or an archive.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print it all as JSON.")] = False,
    draft: Annotated[Path | None, typer.Option(help="Write the drafts into this folder.")] = None,
    profile: Annotated[
        list[Path] | None, typer.Option(help="Also try this one; repeat it.")
    ] = None,
    since: Annotated[str | None, typer.Option("--from", help="Only from this time on.")] = None,
    seconds: Annotated[float, typer.Option(min=1, help="How long to listen to a live port.")] = 30,
    baud: options.Baud = None,
) -> None:
    """Find the units, blocks and poll cycle in traffic, guess the types, and draft profiles."""
    known = {path.stem: read_document(path, Profile) for path in profile or []}
    hints = options.hints_from(None, None, None, baud)
    span = selection.span_between(since, None, hints.zone)
    found = discovery_of(survey_of(file, hints, span, seconds), known)

    if draft:
        _write_drafts(found, draft)
    if as_json:
        print(found.model_dump_json())
        return
    print("\n".join(found.lines()))
    if not draft:
        for unit in found.units:
            print(f"\n--- # a draft profile for unit {unit.unit}\n{to_yaml(unit.draft)}", end="")


def _write_drafts(found: Discovery, folder: Path) -> None:
    """Where several buses have a unit of one number, it is the first bus's."""
    drafts = {folder / f"unit-{unit.unit}.yaml": unit.draft for unit in reversed(found.units)}
    if taken := next(filter(Path.exists, drafts), None):
        raise PitlampError(f"{taken} exists, and may hold your work; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, draft in drafts.items():
        path.write_text(to_yaml(draft), encoding="utf-8")
    print(f"Wrote {counted(len(drafts), 'draft profile')} to {folder}", file=sys.stderr)
