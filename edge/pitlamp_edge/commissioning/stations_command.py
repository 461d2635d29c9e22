"""`pitlamp stations`."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
import yaml
from pydantic import ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.process.commands import command_group, print_notes
from pitlamp.process.document_files import Folder, read_spreadsheet
from pitlamp.profiles.assets import Asset
from pitlamp.terminal import table_lines
from pitlamp_edge.commissioning.station_list import read_station_list
from pitlamp_edge.config import load_config
from pitlamp_edge.orders.configuration import SiteConfiguration
from pitlamp_edge.polling.estimate import estimate
from pitlamp_edge.sources.modbus_poller.settings import PollerSettings
from pitlamp_edge.sources.modbus_poller.writes import request_to_write

app = command_group("Lists of stations to poll, and how long a round of them takes.")

_Encoding = Annotated[str | None, typer.Option(help="Such as cp1251.")]


@app.command("import")
def import_stations(
    file: Annotated[Path, typer.Argument(help="CSV, TSV or XLSX.")], encoding: _Encoding = None
) -> None:
    """Print a spreadsheet's stations as `assets`, for a source or a site's configuration."""
    assets = [each.model_dump(mode="json", exclude_defaults=True) for each in _read(file, encoding)]
    text = yaml.safe_dump({"assets": assets}, sort_keys=False, allow_unicode=True)
    sys.stdout.buffer.write(text.encode())


@app.command("estimate")
def estimate_round(
    file: Annotated[
        Path, typer.Argument(help="A spreadsheet of stations, or an edge's YAML file.")
    ],
    baud: Annotated[int | None, typer.Option(help="[default: 9600]")] = None,
    parity: Annotated[str | None, typer.Option(help="none, even or odd. [default: even]")] = None,
    stop_bits: Annotated[int | None, typer.Option(help="[default: 1]")] = None,
    repeaters: Annotated[int | None, typer.Option(help="[default: 0]")] = None,
    turnaround: Annotated[
        float | None, typer.Option(help="Seconds before a reply begins. [default: 0.01]")
    ] = None,
    cyclic_write: Annotated[
        bool, typer.Option("--cyclic-write", help="Add a write of one register to each.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json")] = False,
    encoding: _Encoding = None,
) -> None:
    """How long a round takes when all answer. Options replace what an edge's file says."""
    options: dict[str, Any] = {
        "baud": baud,
        "parity": parity,
        "stop_bits": stop_bits,
        "repeaters": repeaters,
        "turnaround": turnaround,
        "cyclic_writes": [{"address": 0, "value": "heartbeat"}] if cyclic_write else None,
    }
    given = {key: value for key, value in options.items() if value is not None}
    try:
        rounds = [
            _round_of(PollerSettings.model_validate(source | given, context=Folder(file.parent)))
            for source in _sources_in(file, encoding)
        ]
    except ValidationError as error:
        raise PitlampError(f"{file}: {first_problem(error)}") from None

    if as_json:
        print(json.dumps({"sources": rounds}))
    else:
        for each in rounds:
            _show(each)


def _read(file: Path, encoding: str | None) -> list[Asset]:
    assets, notes = read_spreadsheet(file, lambda content: read_station_list(content, encoding))
    print_notes(notes)
    return assets


def _sources_in(file: Path, encoding: str | None) -> list[dict[str, Any]]:
    if file.suffix.lower() not in (".yaml", ".yml"):
        return [{"port": "line", "baud": 9600, "parity": "even", "assets": _read(file, encoding)}]
    sources = SiteConfiguration(load_config(file)).sources
    pollers = [dict(source) for source in sources if isinstance(source, PollerSettings)]
    if not pollers:
        raise PitlampError(f"{file} has no source of the kind modbus_poller")
    return pollers


def _round_of(settings: PollerSettings) -> dict[str, Any]:
    to_write = partial(request_to_write, settings)
    stations = [
        estimate(settings.station(asset), settings.wire_time, to_write) for asset in settings.assets
    ]
    return {
        "name": settings.name,
        "round": round(sum(each.reading + each.writing for each in stations), 3),
        "reads": round(sum(each.reading for each in stations), 3),
        "writes": round(sum(each.writing for each in stations), 3),
        "reports": round(sum(each.reporting for each in stations), 3),
        "stations": [
            {
                "unit": each.unit,
                "name": settings.asset_name(each.unit),
                "requests": each.requests,
                "bytes": each.size,
                "seconds": round(each.reading + each.writing, 3),
            }
            for each in stations
        ],
    }


def _show(times: dict[str, Any]) -> None:
    if stations := times["stations"]:
        rows = [list(station.values()) for station in stations]
        print("\n".join(table_lines(list(stations[0]), rows)))
    print(
        f"A round of {times['name']} takes {times['round']:.2f} s: "
        f"{times['reads']:.2f} s of reads and {times['writes']:.2f} s of writes."
        + (f" Report reads add {times['reports']:.2f} s when due." if times["reports"] else "")
    )
