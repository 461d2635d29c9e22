"""`pitlamp admin evidence`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.evidence.report import Period
from pitlamp.evidence.wording import as_text
from pitlamp.process.commands import command_group
from pitlamp.times import parse_moment, to_iso
from pitlamp_services.command_line import (
    EdgeName,
    SiteName,
    checked,
    database_for_long_work,
    print_table,
)
from pitlamp_services.commissioning.admin import wait_for
from pitlamp_services.database import (
    Connection,
    name_the_operator,
    operator_database,
)
from pitlamp_services.evidence import bundles, raw_frames, reports, signing_key
from pitlamp_services.evidence.signing_key import centre_key
from pitlamp_services.historian import readings
from pitlamp_services.settings import DataDir

commands = command_group("Warranty evidence: how an asset was run, and how well that is known.")

AssetName = Annotated[str, typer.Option("--asset", help="The asset's name.")]
Since = Annotated[str, typer.Option("--from", help="UTC, unless it names a zone.")]
Until = Annotated[str, typer.Option("--to", help="The first moment that is left out.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", dir_okay=False)]


@commands.command()
def report(
    site: SiteName,
    asset: AssetName,
    since: Since,
    until: Until,
    edge: EdgeName = None,
    output: Output = None,
    as_json: Annotated[bool, typer.Option("--json")] = False,
    data_dir: DataDir = None,
) -> None:
    """Print the excursions, setting changes and gaps of a period."""
    period = checked(Period, start=parse_moment(since), end=parse_moment(until))
    with database_for_long_work(data_dir) as db:
        made = reports.report_on(db, readings.asset_named(db, site, asset, edge).id, period)
    text = f"{made.model_dump_json(indent=1)}\n" if as_json else as_text(made)
    if output:
        output.write_text(text, encoding="utf-8")
    else:
        print(text, end="")


@commands.command()
def export(
    site: SiteName,
    asset: AssetName,
    since: Since,
    until: Until,
    edge: EdgeName = None,
    output: Output = None,
    without_raw_frames: Annotated[
        bool, typer.Option("--without-raw-frames", help="Do not wait for the edge.")
    ] = False,
    data_dir: DataDir = None,
) -> None:
    """Write the report as a signed bundle, with its samples and the edge's raw frames."""
    period = checked(Period, start=parse_moment(since), end=parse_moment(until))
    with database_for_long_work(data_dir) as db:
        asset_id = readings.asset_named(db, site, asset, edge).id
        path = output or Path(f"evidence-{asset_id}-{period.start:%Y%m%d}-{period.end:%Y%m%d}.zip")
        if path.exists():
            raise PitlampError(f"{path} exists, and may be evidence; choose another name with -o")
        job_id = None if without_raw_frames else _fetch_raw_frames(db, asset_id, period)
        key = centre_key(db)
        with path.open("xb") as file:
            try:
                with db.transaction():
                    name_the_operator(db)
                    made = bundles.export(db, asset_id, period, job_id, key, file)
            except BaseException:
                path.unlink()
                raise
    print(f"Wrote {path}, signed by {key.thumbprint()}")
    if made.without_raw_frames:
        print("Some of the period has no raw frames: report.txt says when, and why.")


@commands.command("key")
def show_key(data_dir: DataDir = None) -> None:
    """Print the thumbprint of the key that signs this centre's bundles."""
    with database_for_long_work(data_dir) as db:
        print(centre_key(db).thumbprint())


@commands.command("keys")
def list_keys(data_dir: DataDir = None) -> None:
    """List every key that has signed this centre's bundles, and when."""
    with operator_database(data_dir) as db:
        keys = signing_key.history(db)
    rows = [
        (key.thumbprint, to_iso(key.created_at), to_iso(key.replaced_at) if key.replaced_at else "")
        for key in keys
    ]
    print_table(("key", "from", "until"), rows)


@commands.command("rotate-key")
def rotate_key(data_dir: DataDir = None) -> None:
    """Sign bundles with a new key from now on, and print its thumbprint."""
    with operator_database(data_dir) as db:
        thumbprint = signing_key.rotate(db)
    print(thumbprint)


def _fetch_raw_frames(db: Connection, asset_id: int, period: Period) -> int:
    with db.transaction():
        name_the_operator(db)
        job = raw_frames.order(db, asset_id, period)
    print("If the edge is away, --without-raw-frames exports at once.", file=sys.stderr)
    wait_for(db, job)
    return job.id
