"""`pitlamp map`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.documents import to_yaml
from pitlamp.errors import PitlampError
from pitlamp.maps.exporting import export_map
from pitlamp.maps.importing import Imported, import_map
from pitlamp.maps.options import AddressBase, MapOptions, ScaleSense
from pitlamp.process.commands import command_group, print_notes
from pitlamp.process.document_files import Folder, read_spreadsheet
from pitlamp.profiles.assets import find_profile
from pitlamp.profiles.profile import Profile
from pitlamp.profiles.raw_types import ByteOrder
from pitlamp.tables import Table
from pitlamp.terminal import counted, printable, table_lines

app = command_group("Vendors' register maps, and profiles.")

_Many = list[str] | None


@app.command("import")
def import_profile(
    file: Annotated[Path, typer.Argument(help="CSV, TSV or XLSX.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the points as JSON.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the profile here.")
    ] = None,
    table: Annotated[Table | None, typer.Option(help="For rows that name none.")] = None,
    address_base: Annotated[
        AddressBase | None, typer.Option(help="What the first address is called.")
    ] = None,
    scale_is: Annotated[ScaleSense | None, typer.Option(help="What a bare 10 does.")] = None,
    kind: Annotated[str | None, typer.Option("--type", help="For rows that give none.")] = None,
    order: Annotated[
        ByteOrder | None, typer.Option(help="Of values wider than a register.")
    ] = None,
    column: Annotated[
        _Many, typer.Option(help="ROLE=COLUMN, such as address=1; repeat it.")
    ] = None,
    means: Annotated[_Many, typer.Option(help="Such as type:2=int16*0.1; repeat it.")] = None,
    sheet: Annotated[_Many, typer.Option(help="Only this sheet; repeat it.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1251.")] = None,
    capture: Annotated[str | None, typer.Option(help="Preview the values in this capture.")] = None,
    unit: Annotated[int | None, typer.Option(help="Whose values, if it has several units.")] = None,
) -> None:
    """Make a profile of a vendor's spreadsheet. Skipped rows and assumptions go to stderr."""
    options = MapOptions(
        table=table,
        address_base=address_base,
        scale_is=scale_is,
        type=kind,
        order=order,
        column=column or [],
        means=means or [],
        sheet=sheet or [],
        encoding=encoding,
    )
    if output and output.exists() and file.exists() and output.samefile(file):
        raise PitlampError(f"--output {output} would overwrite the map")
    imported = read_spreadsheet(file, lambda content: import_map(content, options))

    _report(imported)
    points = imported.summary()
    if capture:
        for point, value in zip(points, _values(imported.profile, capture, unit), strict=True):
            point["value"] = value
    if output:
        output.write_text(to_yaml(imported.profile), encoding="utf-8")

    if as_json:
        skipped = [each._asdict() for each in imported.skipped]
        print(json.dumps({"points": points, "skipped": skipped, "notes": imported.notes}))
    elif capture:
        print("\n".join(table_lines(list(points[0]), [list(point.values()) for point in points])))
    elif not output:
        sys.stdout.buffer.write(to_yaml(imported.profile).encode())


@app.command("export")
def export_profile(
    profile: Annotated[str, typer.Argument(help="A file, or a shipped one.")],
) -> None:
    """Write a profile as CSV."""
    try:
        sys.stdout.buffer.write(export_map(find_profile(profile, Folder())).encode())
    except ValueError as error:
        raise PitlampError(str(error)) from None


@app.command()
def schema() -> None:
    """Print the JSON Schema of profiles, for editors."""
    print(json.dumps(Profile.model_json_schema(), indent=2))


def _report(imported: Imported) -> None:
    for place, reason in imported.skipped:
        print(printable(f"Skipped {place}: {reason}"), file=sys.stderr)
    print_notes(imported.notes)
    points, rows = len(imported.profile.points), len(imported.skipped)
    print(f"{counted(points, 'point')}; {counted(rows, 'row')} skipped", file=sys.stderr)


def _values(profile: Profile, capture: str, unit: int | None) -> list[str]:
    from pitlamp_edge.captures.capture import Hints
    from pitlamp_edge.commissioning.surveying import survey_of

    units = survey_of(capture, Hints()).units_that_answered()
    chosen = [each for each in units if unit in (None, each.number)]
    if len(chosen) != 1:
        numbers = ", ".join(str(each.number) for each in units)
        raise PitlampError(f"say whose values to show with --unit: {numbers}")

    found = ((point, chosen[0].latest(point.table, point.addresses)) for point in profile.points)
    return [
        "not polled" if raw is None else point.shown(point.value_of(raw)) for point, raw in found
    ]
