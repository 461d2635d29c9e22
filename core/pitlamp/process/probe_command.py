"""`pitlamp probe`: a health check for images that have no curl."""

from http.client import HTTPConnection, HTTPException
from typing import Annotated
from urllib.parse import urlsplit

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group

app = command_group()


@app.command()
def probe(
    url: Annotated[str, typer.Argument(help="Such as http://127.0.0.1:9420/readyz.")],
) -> None:
    """Exit with 0 if the address answers 200."""
    try:
        parts = urlsplit(url)
        if parts.scheme != "http" or not parts.hostname:
            raise ValueError("it must start with http:// and a host")
        connection = HTTPConnection(parts.hostname, parts.port, timeout=15)
        connection.request("GET", parts.path or "/")
        answer = connection.getresponse()
        text = answer.read(1000).decode(errors="replace").strip()
    except (HTTPException, OSError, ValueError) as error:
        raise PitlampError(f"{url}: {error}") from None
    if answer.status != 200:
        raise PitlampError(f"{url} answered {answer.status}: {text!r}")
