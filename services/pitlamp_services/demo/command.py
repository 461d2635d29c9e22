"""`pitlamp demo`."""

import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import psycopg
import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group, stop_requests
from pitlamp.process.private_files import sole_use
from pitlamp.times import from_datetime
from pitlamp_services.database import Pool, connection_pool, database_url, one_row
from pitlamp_services.demo import people, sites
from pitlamp_services.demo.commissioning import Commissioned, commission
from pitlamp_services.demo.crane_history import add_crane_history
from pitlamp_services.demo.history import import_history
from pitlamp_services.health import life_rounds
from pitlamp_services.identity import links
from pitlamp_services.ingest import inbox
from pitlamp_services.ingest.broker import broker_url
from pitlamp_services.processes.children import Child, Children
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.web.listening import DEFAULT_PORT, LOOPBACK, address_of, listen

app = command_group()

_TEND_SECONDS = 0.2
_PROGRESS_SECONDS = 2
_COUNT_SECONDS = 30


@app.command()
def demo(
    data_dir: DataDir = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help=f"[default: {DEFAULT_PORT}, or a free one]"),
    ] = None,
    replay: Annotated[
        Path | None,
        typer.Option(exists=True, help="A capture to feed in, in place of the sites."),
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Exit when all of the capture is stored.")
    ] = False,
    history: Annotated[
        int, typer.Option(min=0, max=365, help="The days of past that a new site gets.")
    ] = 8,
    site: Annotated[
        list[str] | None, typer.Option(help=f"Only this of {', '.join(sites.ALL)}; repeat it.")
    ] = None,
) -> None:
    """Run database, broker, API, worker and edges on this machine, with simulated sites."""
    if once and not replay:
        raise PitlampError("--once needs --replay: the simulated mine never ends")
    if replay and replay.is_file() and not replay.stat().st_size:
        raise PitlampError(f"{replay} is empty")
    plans = [sites.replay_of(replay, once=once)] if replay else _chosen(site)
    _require_edge_extra()
    settings = load_settings(data_dir)
    stop = stop_requests()

    with ExitStack() as stack:
        stack.enter_context(sole_use(settings.data_dir, "demo"))
        listener = stack.enter_context(_listen(port, once))
        print(f"Starting, with data and logs in {settings.data_dir}", file=sys.stderr)

        database = stack.enter_context(database_url(settings))
        broker = stack.enter_context(broker_url(settings))
        pool = stack.enter_context(connection_pool(database, size=1))
        with pool.connection() as db:
            edges = [commission(db, p, settings.data_dir, address_of(listener)) for p in plans]

        environment = os.environ | {
            "PITLAMP_DATA_DIR": str(settings.data_dir),
            "PITLAMP_DATABASE_URL": database,
            "PITLAMP_BROKER_URL": broker,
        }
        if history and edges[0].plan is sites.MINE and edges[0].is_new:
            import_history(edges[0], history, environment)
        cranes = next((edge for edge in edges if edge.plan is sites.CRANES), None)
        if history and cranes and cranes.is_new:
            with pool.connection() as db:
                now = from_datetime(one_row(db, "SELECT now()").now)
                add_crane_history(db, cranes.edge_id, history, now)
        children = stack.enter_context(Children(settings.data_dir / "logs", environment))
        for child in _cast(listener, edges, once):
            children.start(child)

        if once:
            _wait_until_stored(children, pool, edges[0].edge_id, stop)
            return
        _welcome(pool, edges, address_of(listener))
        _tend(children, pool, cranes, stop)


def _tend(
    children: Children, pool: Pool, cranes: Commissioned | None, stop: threading.Event
) -> None:
    next_count = time.monotonic() + _COUNT_SECONDS
    while not stop.wait(_TEND_SECONDS):
        children.tend()
        # Lives are counted every ten minutes, which is longer than anybody watches a demo.
        if cranes and time.monotonic() >= next_count:
            next_count = time.monotonic() + _COUNT_SECONDS
            with suppress(psycopg.OperationalError), pool.connection() as db:
                life_rounds.count_soon(db, cranes.edge_id)


def _welcome(pool: Pool, edges: list[Commissioned], address: str) -> None:
    with pool.connection() as db, db.transaction():
        invitations = people.invitations(db, edges)
    print(f"Pitlamp is at {address} (Ctrl-C stops it)\n")
    print("Open a link to choose a password and enrol your browser. Each works once.\n")
    for person, token in invitations.items():
        print(f"  {person:<36}{links.url(address, token)}")
    print(flush=True)


def _require_edge_extra() -> None:
    if find_spec("fastcrc") is None:
        raise ModuleNotFoundError(name="fastcrc")


def _listen(port: int | None, once: bool) -> socket.socket:
    if port is None and not once:
        with suppress(PitlampError):
            return listen(LOOPBACK, DEFAULT_PORT)
    return listen(LOOPBACK, port or 0)


def _chosen(names: list[str] | None) -> list[sites.DemoSite]:
    if unknown := set(names or ()) - sites.ALL.keys():
        raise PitlampError(f"the demo has no site {min(unknown)!r}, only {', '.join(sites.ALL)}")
    return [site for name, site in sites.ALL.items() if not names or name in names]


def _cast(listener: socket.socket, edges: list[Commissioned], once: bool) -> Iterator[Child]:
    """In the order of starting. They stop the other way round, so an edge can deliver its last."""
    descriptor = listener.fileno()
    yield Child("worker", ["worker"])
    yield Child("server", ["serve", f"--inherited-socket={descriptor}"], inherits=[descriptor])
    for edge in edges:
        yield from edge.simulators
        name = "edge" if edge is edges[0] else f"{edge.plan.folder}-edge"
        arguments: list[str | Path] = ["edge", "run", edge.edge_file, *(["--once"] if once else [])]
        yield Child(name, arguments, may_finish=once, may_restart=not once)


def _wait_until_stored(children: Children, pool: Pool, edge_id: int, stop: threading.Event) -> None:
    with pool.connection() as db:
        start = one_row(db, "SELECT now()").now
        set_aside_before = inbox.count(db, edge_id, "set_aside")
    next_report = time.monotonic() + _PROGRESS_SECONDS

    while not stop.wait(_TEND_SECONDS):
        children.tend()
        is_delivered = children.has_finished("edge") and children.has_finished("simulator")
        with pool.connection() as db:
            is_stored = is_delivered and not inbox.count(db, edge_id, "waiting")
            if is_stored or time.monotonic() >= next_report:
                stored = inbox.samples_stored_since(db, edge_id, start)
                print(f"{stored:,} samples stored", file=sys.stderr)
                next_report = time.monotonic() + _PROGRESS_SECONDS
            if is_stored and inbox.count(db, edge_id, "set_aside") > set_aside_before:
                raise PitlampError("some batches were set aside: see `pitlamp admin batch list`")
        if is_stored:
            return
    raise PitlampError("stopped before all of the capture was stored")
