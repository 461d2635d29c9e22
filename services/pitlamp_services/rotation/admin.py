"""`pitlamp admin ca`, and the evidence key's commands."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from cryptography import x509

from pitlamp.process.commands import command_group
from pitlamp.times import to_iso
from pitlamp_services.database import Connection, operator_database
from pitlamp_services.rotation import authorities, evidence_keys
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.terminal import print_table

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


def rotate_evidence_key(data_dir: DataDir = None) -> None:
    """Sign bundles with a new key from now on, and print its thumbprint."""
    with operator_database(data_dir) as db:
        thumbprint = evidence_keys.rotate(db)
    print(thumbprint)


def list_evidence_keys(data_dir: DataDir = None) -> None:
    """List every key that has signed this centre's bundles, and when."""
    with operator_database(data_dir) as db:
        rows = [
            (
                key.thumbprint,
                to_iso(key.created_at),
                to_iso(end) if (end := key.replaced_at) else "",
            )
            for key in evidence_keys.history(db)
        ]
    print_table(("key", "from", "until"), rows)


@contextmanager
def _with_an_authority(data_dir: Path | None, *, create: bool = False) -> Iterator[Connection]:
    with operator_database(data_dir, create=create) as db:
        authorities.ensure(db, load_settings(data_dir))
        yield db


def _last_day(pem: str) -> str:
    return f"{x509.load_pem_x509_certificate(pem.encode()).not_valid_after_utc:%Y-%m-%d}"


def _with_colons(fingerprint: str) -> str:
    return bytes.fromhex(fingerprint).hex(":").upper()
