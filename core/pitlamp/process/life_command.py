"""`pitlamp life`."""

import json
from math import isfinite
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.life.numbers import DecimalMark
from pitlamp.life.table import read_wear
from pitlamp.life.wear import Forecast, forecast
from pitlamp.process.commands import command_group, print_notes
from pitlamp.process.document_files import read_spreadsheet

app = command_group()


@app.command()
def life(
    file: Annotated[Path, typer.Argument(help="CSV, TSV or XLSX of two columns: age, value.")],
    limit: Annotated[float, typer.Option(help="The value at which life ends.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print remaining, low and high; nulls for no trend.")
    ] = False,
    decimal: Annotated[
        DecimalMark | None, typer.Option(help="The decimal mark, if the file leaves it open.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1251.")] = None,
) -> None:
    """Forecast the life left after the last reading, with an 80% interval.

    It is in the age's unit, or in days if the ages are ISO times. Assumptions go to stderr.
    """
    if not isfinite(limit):
        raise PitlampError(f"--limit must be a finite number, not {limit}")
    table = read_spreadsheet(file, lambda content: read_wear(content, encoding, decimal))
    print_notes(table.notes)

    found = forecast(table.readings, limit)
    if as_json:
        print(json.dumps(found._asdict() if found else dict.fromkeys(Forecast._fields)))
    else:
        print(_sentence(found, limit, table.age_unit))


def _sentence(found: Forecast | None, limit: float, age_unit: str | None) -> str:
    if found is None:
        return f"No trend yet: the readings are not clearly heading for the limit of {limit:.12g}."
    if found.high == 0:
        return f"No life remains: the readings have reached the limit of {limit:.12g}."
    remaining, low, high = (f"{float(f'{each:.3g}'):,.12g}" for each in found)
    unit = "days" if age_unit == "days" else f"({age_unit or 'in the unit of the ages'})"
    return (
        f"About {remaining} {unit} from the last reading to the limit of {limit:.12g};"
        f" the 80% interval is {low} to {high}."
    )
