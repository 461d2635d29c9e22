"""`pitlamp doctor`. It imports only the side that it examines."""

from collections import Counter
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.process.doctor.findings import Findings
from pitlamp.terminal import printable

app = command_group()


@app.command()
def doctor(
    file: Annotated[
        Path | None, typer.Argument(help="An edge's file. Without one, the centre is checked.")
    ] = None,
    data_dir: Annotated[Path | None, typer.Option(help="The centre's folder.")] = None,
    host: Annotated[str, typer.Option(help="As given to `pitlamp serve`.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="Likewise.")] = 8420,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 for warnings too.")] = False,
) -> None:
    """Check ports, permissions, clock, disk, certificates and reachability. Exits 1 for a fault.

    Run it as the service's user, with the service's environment. The service may be running.
    """
    if file and data_dir:
        raise typer.BadParameter("--data-dir is for a centre; an edge's file names its own")
    findings = (
        _examine("pitlamp_edge", "edge", file)
        if file
        else _examine("pitlamp_services", "central", data_dir, host, port)
    )
    levels: Counter[str] = Counter()
    for level, topic, text, remedy in findings:
        levels[level] += 1
        print(f"{level:<8}{topic:<13}{_one_line(text)}", flush=True)
        if remedy:
            print(f"{'':<21}To mend: {_one_line(remedy)}")
    print(f"Faults: {levels['fault']}. Warnings: {levels['warning']}.")
    if levels["fault"] or (strict and levels["warning"]):
        raise typer.Exit(1)


def _examine(package: str, extra: str, *arguments: object) -> Findings:
    try:
        yield from import_module(f"{package}.doctor.examination").examine(*arguments)
    except ModuleNotFoundError as error:
        hint = "; to check an edge, name its file" if extra == "central" else ""
        raise PitlampError(
            f"this check needs {error.name}: install pitlamp[{extra}]{hint}"
        ) from None


def _one_line(text: str) -> str:
    """Some of it comes from other machines."""
    return " ".join(printable(text).split())
