"""`pitlamp rules`. Testing needs no database, so that is imported only for a backtest."""

from pathlib import Path
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.health.examples import Examples, failures_of
from pitlamp.process.commands import command_group
from pitlamp.process.document_files import read_document
from pitlamp.terminal import counted
from pitlamp.times import parse_moment, to_iso

app = command_group("Try health rules before they run.")


@app.command()
def test(files: list[Path]) -> None:
    """Run rule tests that are written as data."""
    failed = 0
    for examples in [read_document(file, Examples) for file in files]:
        for example in examples.tests:
            failures = list(failures_of(example, examples.profile))
            print("\n  ".join([f"{'FAILED' if failures else 'passed'}: {example.name}", *failures]))
            failed += bool(failures)
    if failed:
        raise PitlampError(f"{failed} failed")


@app.command()
def backtest(
    file: Annotated[Path, typer.Argument(help="YAML, with `version` and `rules`.")],
    site: Annotated[str, typer.Option()],
    asset: Annotated[str, typer.Option()],
    edge: Annotated[str | None, typer.Option(help="If several have such an asset.")] = None,
    since: Annotated[str | None, typer.Option("--from", help="[default: 30 days back]")] = None,
    until: Annotated[str | None, typer.Option("--to", help="[default: now]")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="The centre's folder.")] = None,
) -> None:
    """Show what draft rules would have raised on an asset's stored history."""
    from pitlamp_services.command_line import database_for_long_work, print_table
    from pitlamp_services.health import backtest
    from pitlamp_services.health.timelines import Period
    from pitlamp_services.historian.readings import asset_named

    draft = read_document(file, backtest.Draft)
    start, end = (parse_moment(text) if text else None for text in (since, until))
    with database_for_long_work(data_dir) as db:
        asset_id = asset_named(db, site, asset, edge).id
        raised = backtest.backtest(db, asset_id, draft, Period(start=start, end=end))
    rows = [
        (
            each.code,
            to_iso(each.raised_at),
            to_iso(each.cleared_at) if each.cleared_at else "",
            each.count,
            each.finding,
        )
        for each in raised
    ]
    print_table(("code", "raised", "cleared", "times", "finding"), rows)
    print(counted(len(rows), "alarm"))
