"""`pitlamp onsite`."""

import os
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.onsite import INTAKE_VARIABLE
from pitlamp.process.commands import command_group, stop_requests
from pitlamp.process.logs import log_to_stderr
from pitlamp.process.private_files import sole_use
from pitlamp.process.vitals import Pulse, showing_vitals
from pitlamp_services.access import tokens
from pitlamp_services.onsite.portal import TEND_SECONDS, LocalPortal
from pitlamp_services.processes.children import PITLAMP, Child, Children
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.web.listening import DEFAULT_PORT, LOOPBACK, address_of, listen

app = command_group()

_PATIENCE_SECONDS = 60
_NOT_FOR_CHILDREN = ("NOTIFY_SOCKET", "WATCHDOG_", "PITLAMP_STATUS_ADDRESS", "PITLAMP_OIDC_")


@app.command()
def onsite(
    edge_file: Annotated[Path, typer.Argument(help="The edge's YAML file.")],
    data_dir: DataDir = None,
    host: Annotated[str, typer.Option(help="Any but loopback is served over TLS.")] = LOOPBACK,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = DEFAULT_PORT,
) -> None:
    """Run the edge with a portal of its own, which also works while the centre is away."""
    settings = load_settings(data_dir)
    log_to_stderr()
    stop, token = stop_requests(), tokens.new_token("enrol")
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(_NOT_FOR_CHILDREN)}

    with (
        sole_use(settings.data_dir, "portal"),
        listen(host, port) as listener,
        listen(LOOPBACK, 0) as intake,
    ):
        for_edge = inherited | {INTAKE_VARIABLE: f"{address_of(intake)}#{token}"}
        _check(edge_file, for_edge)
        for_portal = inherited | {
            "PITLAMP_DATA_DIR": str(settings.data_dir),
            "PITLAMP_ONSITE": "true",
        }
        portal = LocalPortal(settings, for_portal, host, listener, intake, token)
        pulse = Pulse("the supervisor", _PATIENCE_SECONDS)

        # The edge stops first, so that it can deliver its last.
        with (
            _running(portal),
            Children(None, for_edge) as children,
            showing_vitals(settings.status_address, pulse, lambda: portal.trouble),
        ):
            children.start(Child("edge", ["edge", "run", edge_file]))
            while not stop.wait(TEND_SECONDS):
                pulse.beat()
                children.tend()
                if portal.fatal:
                    raise portal.fatal


def _check(edge_file: Path, environment: Mapping[str, str]) -> None:
    """The edge itself says what is wrong with its file."""
    command = [*PITLAMP, "edge", "check", str(edge_file)]
    if subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=False).returncode:
        raise typer.Exit(1)


@contextmanager
def _running(portal: LocalPortal) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=portal.run, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
