"""`pitlamp opcua`."""

import asyncio
import hashlib
import re
import sys
import time
from collections import Counter
from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from cryptography import x509

from pitlamp.documents import to_yaml
from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.profiles.point import Point
from pitlamp.profiles.profile import MOST_POINTS, Profile
from pitlamp.terminal import counted
from pitlamp_edge.config import load_config
from pitlamp_edge.file_argument import DEFAULT_FILE, ConfigFile
from pitlamp_edge.opcua_certificates import TrustList, application_uri_in, fingerprint
from pitlamp_edge.sources.opcua_client import security
from pitlamp_edge.sources.opcua_client.browsing import Browser
from pitlamp_edge.sources.opcua_client.connection import Connection, explain
from pitlamp_edge.sources.opcua_client.drafting import points_of
from pitlamp_edge.sources.opcua_client.nodes import NodeAddress
from pitlamp_edge.sources.opcua_client.session import Session
from pitlamp_edge.sources.opcua_client.settings import OpcUaSettings
from pitlamp_edge.sources.opcua_client.values import plain_text

app = command_group("Trust a machine's OPC UA server, and draft its profile.")

SourceName = Annotated[str | None, typer.Option(help="Needed if it has several OPC UA sources.")]
_OBJECTS = "i=85"

Result = TypeVar("Result")


@app.command()
def trust(
    file: ConfigFile = DEFAULT_FILE,
    source: SourceName = None,
    expected: Annotated[
        str | None,
        typer.Option("--fingerprint", help="Ask nothing: trust it if it has this one."),
    ] = None,
) -> None:
    """Show the certificate of a source's server and, if you agree, trust it."""
    settings, folder = _source_in(file, source)
    if settings.security == "none":
        raise PitlampError(f"{settings.name} has `security: none`, so it uses no certificates")
    own = security.identity_in(folder).certificate
    print(f"This edge's certificate, for the server to trust: {own}")

    certificate = _run(Connection(settings, folder).offer(), settings).certificate
    fingerprints = fingerprint(certificate), hashlib.sha1(certificate).hexdigest()
    parsed = x509.load_der_x509_certificate(certificate)
    print(f"The certificate of {settings.url}:")
    print(f"  subject      {plain_text(parsed.subject.rfc4514_string(), 300)}")
    print(f"  application  {plain_text(application_uri_in(certificate), 300)}")
    print(f"  valid until  {parsed.not_valid_after_utc:%Y-%m-%d}")
    print("  SHA-256      {}\n  SHA-1        {}".format(*fingerprints))

    if expected is not None and re.sub(r"[\s:-]", "", expected).lower() not in fingerprints:
        raise PitlampError("that is not its fingerprint, so it has not been trusted")
    if security.is_trusted(certificate, settings, folder):
        print("It is already trusted.")
        return
    if expected is None:
        if not sys.stdin.isatty():
            raise PitlampError("there is nobody to ask; confirm it with --fingerprint")
        typer.confirm("Does the machine show the same fingerprint?", abort=True)
    print(f"Trusted. To take that back, delete {TrustList(folder).trust(certificate)}")


@app.command()
def browse(
    file: ConfigFile = DEFAULT_FILE,
    source: SourceName = None,
    start: Annotated[str, typer.Option("--from", help="The node to start at.")] = _OBJECTS,
    depth: Annotated[int, typer.Option(min=1, max=100, help="Levels below it.")] = 12,
    most: Annotated[int, typer.Option(min=1, max=MOST_POINTS, help="Nodes to visit.")] = 5000,
    draft: Annotated[Path | None, typer.Option(help="Write the draft to this new file.")] = None,
) -> None:
    """Draft a profile of the variables that a source's server has."""
    settings, folder = _source_in(file, source)
    if draft and draft.exists():
        raise PitlampError(f"{draft} exists, and may hold your work; choose another name")
    try:
        NodeAddress.parse(start)
    except ValueError as error:
        raise PitlampError(f"--from: {error}") from None

    session = Session(Connection(settings, folder))
    points, left_out = _run(_browse(session, start, depth, most), settings)
    for reason, number in (+left_out).items():
        print(f"left out: {reason}: {number:,}", file=sys.stderr)
    if not points:
        raise PitlampError(f"found no variable with a number or a text under {start}")

    text = to_yaml(Profile(version=1, description=f"A draft from {settings.url}", points=points))
    if draft:
        draft.write_text(text, encoding="utf-8")
        print(f"Wrote {counted(len(points), 'point')} to {draft}", file=sys.stderr)
    else:
        sys.stdout.buffer.write(text.encode())


async def _browse(
    session: Session, start: str, depth: int, most: int
) -> tuple[list[Point], Counter[str]]:
    browsed, told_at = 0, time.monotonic()

    def progress(more: int) -> None:
        nonlocal browsed, told_at
        browsed += more
        if time.monotonic() - told_at >= 1:
            told_at = time.monotonic()
            print(f"browsed {browsed:,} nodes", file=sys.stderr)

    try:
        await session.open()
        browser = Browser(session, progress)
        variables = await browser.variables(start, depth, most)
        return points_of(variables, browser.left_out), browser.left_out
    finally:
        await session.connection.close()


def _source_in(file: Path, name: str | None) -> tuple[OpcUaSettings, Path]:
    config = load_config(file)
    sources = [source for source in config.sources if isinstance(source, OpcUaSettings)]
    if not sources:
        raise PitlampError(f"{file} has no source with `kind: opcua_client`")
    matching = [source for source in sources if name in (None, source.name)]
    if len(matching) != 1:
        raise PitlampError(f"say which source with --source: {', '.join(s.name for s in sources)}")
    return matching[0], config.source_folder(matching[0])


def _run(job: Coroutine[Any, Any, Result], settings: OpcUaSettings) -> Result:
    try:
        return asyncio.run(job)
    except Exception as error:  # a server's odd answer can surface in asyncua as any of them
        raise PitlampError(f"{settings.url}: {explain(error)}") from None
