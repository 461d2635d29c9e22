"""`pitlamp import`: a capture into a site's history."""

import subprocess
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from pitlamp import batch
from pitlamp.batch import Batch
from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.times import YEAR_3000, to_datetime, to_iso
from pitlamp_services.audit import log as audit
from pitlamp_services.command_line import SiteName, database_for_long_work
from pitlamp_services.database import Connection, name_the_operator, one_row
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Edge
from pitlamp_services.health.following import Follower
from pitlamp_services.historian import horizons
from pitlamp_services.historian.writing import write_samples
from pitlamp_services.processes.children import PITLAMP
from pitlamp_services.settings import DataDir

app = command_group()

_Text = str | None


@app.command()
def import_capture(
    capture: str,
    site: SiteName,
    edge: Annotated[
        _Text, typer.Option(help="Whose assets get it, if the site has several.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="The edge's file, for names and profiles.")
    ] = None,
    source: Annotated[_Text, typer.Option(help="Which source of that file.")] = None,
    start: Annotated[
        _Text, typer.Option(help="When the capture began, if it does not say.")
    ] = None,
    zone: Annotated[_Text, typer.Option(help="For times that name none.")] = None,
    date_order: Annotated[_Text, typer.Option(help="dmy or mdy: how to read 01/02/2026.")] = None,
    baud: Annotated[
        int | None, typer.Option(help="The line's speed, for a capture with no times.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Add a capture's values to a site's history, all or nothing. A repeat changes nothing."""
    given = {
        "config": config,
        "source": source,
        "start": start,
        "zone": zone,
        "date-order": date_order,
        "baud": baud,
    }
    arguments = [f"--{name}={value}" for name, value in given.items() if value is not None]

    with database_for_long_work(data_dir) as db, db.transaction():
        name_the_operator(db)
        target = registry.chosen_edge(db, site, edge)
        with closing(_decoded([*arguments, "--", capture])) as batches:
            added = _store(db, target, batches)
        if added:
            audit.record_at_site(
                db, "capture.imported", target.site_id, capture=capture, samples=added
            )
    print(f"{added:,} samples imported" if added else "It is all there already; nothing changed")


def _decoded(arguments: list[str]) -> Generator[Batch, None, None]:
    """The decoder is the edge's, and the centre imports none of its code."""
    command = [*PITLAMP, "edge", "batches", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as decoder:
        assert decoder.stdout is not None
        while length := decoder.stdout.read(4):
            yield batch.decode(decoder.stdout.read(int.from_bytes(length)))
    if decoder.returncode:
        raise PitlampError("nothing was imported")


def _store(db: Connection, edge: Edge, batches: Iterator[Batch]) -> int:
    total, added, first, last = 0, 0, YEAR_3000, 0
    assets: set[str] = set()
    health = Follower(db, edge.id)
    for content in batches:
        added += write_samples(db, edge.id, content.series)
        total += content.sample_count
        for series in content.series:
            assets.add(series.asset)
            first, last = min(first, series.steps[0]), max(last, sum(series.steps))

    query = "SELECT id FROM assets WHERE edge_id = %s AND name = ANY(%s)"
    horizon = horizons.hold(db, *(row.id for row in db.execute(query, [edge.id, list(assets)])))
    if horizon and to_datetime(first) < horizon:
        raise PitlampError(
            f"these assets' history before {to_iso(horizon)} is past retention and final, "
            "so nothing was imported; import it under another --edge"
        )

    # Two records of one period would interleave, and neither would be true any more.
    span = to_datetime(first), to_datetime(last)
    stored = one_row(
        db,
        "SELECT count(*) AS samples FROM samples JOIN points ON points.id = point_id"
        " JOIN assets ON assets.id = asset_id"
        " WHERE edge_id = %s AND assets.name = ANY(%s) AND time BETWEEN %s AND %s",
        [edge.id, list(assets), *span],
    )
    if added and stored.samples > total:
        raise PitlampError(
            f"these assets already have other samples between {' and '.join(map(to_iso, span))}, "
            "so nothing was imported; to keep both, import it under another --edge"
        )
    if added:
        health.judge_again(first)
    return added
