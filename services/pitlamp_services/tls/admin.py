"""`pitlamp admin ca` and `pitlamp admin certificate`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer
from cryptography import x509

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.process.private_files import make_private_folder, write_private_file
from pitlamp_services.command_line import print_table
from pitlamp_services.database import Connection, operator_database
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.tls import authorities

ca = command_group()


@ca.callback(invoke_without_command=True)
def show_authorities(context: typer.Context, data_dir: DataDir = None) -> None:
    """Print the certificates of the centre's own authority, for browsers, edges and scripts."""
    context.obj = data_dir
    if context.invoked_subcommand:
        return
    with _with_an_authority(data_dir, create=True) as db:
        for each in authorities.trusted(db):
            print(f"SHA-256 fingerprint: {_with_colons(each.fingerprint)}", file=sys.stderr)
            print(each.certificate, end="")


@ca.command()
def status(context: typer.Context, data_dir: DataDir = None) -> None:
    """List the authorities, and the edges that have yet to learn the next."""
    with _with_an_authority(data_dir or context.obj) as db:
        listed = authorities.trusted(db)
        rows = [(e.state, _last_day(e.certificate), _with_colons(e.fingerprint)) for e in listed]
        print_table(("state", "until", "SHA-256"), rows)
        if any(each.state == "next" for each in listed):
            behind = authorities.edges_behind(db)
            print(f"Waiting for {', '.join(behind)}" if behind else "Every edge is ready.")


@ca.command()
def prepare(context: typer.Context, data_dir: DataDir = None) -> None:
    """Step 1: make the next authority. Edges learn it while the present one still signs."""
    with _with_an_authority(data_dir or context.obj) as db:
        authorities.prepare(db, load_settings(data_dir or context.obj))
    print("Edges learn it within six hours. Install `pitlamp admin ca` anew on other devices.")


@ca.command()
def switch(
    context: typer.Context,
    force: Annotated[bool, typer.Option("--force", help="Even if edges are not ready.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Step 2: let the next authority sign, and destroy the old one's key."""
    with _with_an_authority(data_dir or context.obj) as db:
        authorities.switch(db, force=force)
    print("Servers take it up within ten seconds. Make a new backup.")


@ca.command()
def retire(context: typer.Context, data_dir: DataDir = None) -> None:
    """Step 3: have edges stop trusting former authorities."""
    with _with_an_authority(data_dir or context.obj) as db:
        authorities.retire(db)
    print("Edges drop it within six hours. Remove it from other devices.")


def issue_for_proxy(
    folder: Annotated[Path, typer.Argument(help="Gets server.pem and authority.pem.")],
    data_dir: DataDir = None,
) -> None:
    """Issue a key and certificate for PITLAMP_PUBLIC_URL from the centre's own authority."""
    # A proxy gets a certificate, and never the authority's key.
    settings = load_settings(data_dir)
    host = urlsplit(settings.public_url or "").hostname
    if not host:
        raise PitlampError("set PITLAMP_PUBLIC_URL: the certificate is for its host")
    if folder.resolve() == settings.data_dir / "tls":
        raise PitlampError(f"{folder} may hold an authority's key; choose another folder")

    with operator_database(data_dir, create=True) as db:
        authorities.ensure(db, settings)
        bundle = authorities.signing(db).issue([host])
        trusted = "".join(each.certificate for each in authorities.trusted(db))

    make_private_folder(folder)
    write_private_file(folder / "server.pem", bundle)
    write_private_file(folder / "authority.pem", trusted.encode())
    print(f"{folder / 'server.pem'} is for {host}")


@contextmanager
def _with_an_authority(data_dir: Path | None, *, create: bool = False) -> Iterator[Connection]:
    with operator_database(data_dir, create=create) as db:
        authorities.ensure(db, load_settings(data_dir))
        yield db


def _last_day(pem: str) -> str:
    return f"{x509.load_pem_x509_certificate(pem.encode()).not_valid_after_utc:%Y-%m-%d}"


def _with_colons(fingerprint: str) -> str:
    return bytes.fromhex(fingerprint).hex(":").upper()
