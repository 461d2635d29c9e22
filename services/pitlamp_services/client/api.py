"""`pitlamp api`."""

import os
import sys
from typing import Annotated

import typer

from pitlamp.process.commands import command_group
from pitlamp_services.client.account import Account, KeyFile, key_file_or_default

app = command_group()


@app.command()
def api(
    path: Annotated[str, typer.Argument(help="Such as /sites; /api/v1 is put before it.")],
    method: Annotated[
        str | None, typer.Option("--method", "-X", help="GET, or POST with data.")
    ] = None,
    data: Annotated[str | None, typer.Option("--data", "-d", help="JSON, or - for stdin.")] = None,
    key_file: KeyFile = None,
) -> None:
    """Call the REST API as the user of `pitlamp login`, and print the answer."""
    account = Account.load(key_file_or_default(key_file))
    body = None if data is None else sys.stdin.buffer.read() if data == "-" else os.fsencode(data)
    route = "/api/v1/" + path.removeprefix("/api/v1").lstrip("/")

    with account.call(
        (method or ("GET" if body is None else "POST")).upper(), route, body
    ) as answer:
        for chunk in answer.iter_bytes():
            sys.stdout.buffer.write(chunk)
            sys.stdout.buffer.flush()
    if sys.stdout.isatty():
        print()
