"""`pitlamp admin config`, `discover` and `decode-again`."""

import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from pitlamp.discovery import Discovery
from pitlamp.errors import PitlampError
from pitlamp.orders import DecodeAgain, Discover, Task
from pitlamp.process.commands import command_group
from pitlamp.process.document_files import read_document
from pitlamp.profiles.assets import SiteConfig
from pitlamp.times import parse_moment, to_iso
from pitlamp_services.command_line import (
    EdgeName,
    SiteName,
    checked,
    database_for_long_work,
    print_table,
)
from pitlamp_services.commissioning import configurations, jobs
from pitlamp_services.commissioning.configurations import Pushed
from pitlamp_services.database import (
    Connection,
    name_the_operator,
    operator_database,
)
from pitlamp_services.fleet import registry
from pitlamp_services.settings import DataDir

config = command_group("Which equipment is at which address, kept here and run by the edge.")

Source = Annotated[str | None, typer.Option(help="If the edge has several.")]

_POLL_SECONDS = 0.3


@config.command()
def push(
    file: Path, site: SiteName, edge: EdgeName = None, note: str = "", data_dir: DataDir = None
) -> None:
    """Store a new version, with the profiles that it names, for the edge to take."""
    document = read_document(file, SiteConfig)
    with operator_database(data_dir) as db:
        pushed = configurations.push(db, registry.chosen_edge(db, site, edge).id, document, note)
    _announce(pushed)


@config.command()
def rollback(version: int, site: SiteName, edge: EdgeName = None, data_dir: DataDir = None) -> None:
    """Store an earlier version again, as the newest."""
    with operator_database(data_dir) as db:
        pushed = configurations.roll_back(db, registry.chosen_edge(db, site, edge).id, version)
    _announce(pushed)


@config.command()
def show(
    site: SiteName, edge: EdgeName = None, version: int | None = None, data_dir: DataDir = None
) -> None:
    """Print a version, by default the newest."""
    with operator_database(data_dir) as db:
        text = configurations.get(db, registry.chosen_edge(db, site, edge).id, version).text
    sys.stdout.buffer.write(text.encode())


@config.command()
def diff(
    site: SiteName,
    edge: EdgeName = None,
    old: int | None = None,
    new: int | None = None,
    data_dir: DataDir = None,
) -> None:
    """Compare two versions, by default the newest with the one before."""
    with operator_database(data_dir) as db:
        edge_id = registry.chosen_edge(db, site, edge).id
        print(configurations.diff_between(db, edge_id, old, new), end="")


@config.command()
def history(site: SiteName, edge: EdgeName = None, data_dir: DataDir = None) -> None:
    """List the versions, and say which the edge runs."""
    with operator_database(data_dir) as db:
        past = configurations.history(db, registry.chosen_edge(db, site, edge).id)

    def state(version: int) -> str:
        if version == past.answered_version and past.error:
            return f"refused: {past.error}"
        if version == past.running_version:
            return "running"
        return "waiting for the edge" if version == past.versions[0].version else ""

    rows = [
        (v.version, to_iso(v.created_at), v.author, v.note, state(v.version)) for v in past.versions
    ]
    print_table(("version", "stored", "author", "note", "state"), rows)


def discover(
    site: SiteName,
    edge: EdgeName = None,
    source: Source = None,
    minutes: Annotated[float, typer.Option(help="Of the latest traffic.")] = 60,
    draft: Annotated[
        Path | None, typer.Option(help="Write a configuration of the drafts here.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Have an edge say what is on its bus."""
    if draft and draft.exists():
        raise PitlampError(f"{draft} exists, and may hold your work; choose another name")
    task = checked(Discover, source=source, minutes=minutes)
    found = Discovery.model_validate(_result_of(task, site, edge, data_dir))
    print("\n".join(found.lines()))
    if draft:
        draft.write_text(found.draft_configuration(source), encoding="utf-8")


def decode_again(
    site: SiteName,
    edge: EdgeName = None,
    source: Source = None,
    since: Annotated[
        str | None, typer.Option("--from", help="[default: the archive's start]")
    ] = None,
    until: Annotated[str | None, typer.Option("--to", help="[default: now]")] = None,
    data_dir: DataDir = None,
) -> None:
    """Replace a period's history with what today's profiles make of the edge's raw archive."""
    start, end = (parse_moment(text) if text else None for text in (since, until))
    task = checked(DecodeAgain, source=source, start=start, end=end)
    result = _result_of(task, site, edge, data_dir)
    print("From {start} to {end}, {removed:,} samples were replaced by {added:,}".format(**result))


def _announce(pushed: Pushed) -> None:
    print(pushed.diff, end="")
    print(
        f"Stored as version {pushed.version}"
        if pushed.is_new
        else f"The same as version {pushed.version}; nothing to do"
    )


def _result_of(task: Task, site: str, edge: str | None, data_dir: Path | None) -> dict[str, Any]:
    with database_for_long_work(data_dir) as db:
        with db.transaction():
            name_the_operator(db)
            job = jobs.add(db, registry.chosen_edge(db, site, edge).id, task)
        return wait_for(db, job)


def wait_for(db: Connection, job: jobs.Job) -> dict[str, Any]:
    """Gives the job's result."""
    print(f"Job {job.id} waits for the edge. It goes on if you stop waiting.", file=sys.stderr)
    while job.state in ("waiting", "delivered"):
        time.sleep(_POLL_SECONDS)
        before, job = job.state, jobs.get(db, job.id)
        if job.state == "delivered" and before != "delivered":
            print("The edge has answered; a worker is storing it.", file=sys.stderr)
    if job.state == "failed" or job.result is None:
        raise PitlampError(f"job {job.id} has failed: {job.error}")
    return job.result
