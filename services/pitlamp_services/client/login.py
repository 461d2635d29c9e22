"""`pitlamp login`."""

import re
import sys
from getpass import getpass
from pathlib import Path
from typing import Annotated

import typer
from joserfc.jwk import ECKey

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.sync import KEY_CURVE
from pitlamp_services.access.policy import Scope
from pitlamp_services.client.account import Account, KeyFile, key_file_or_default

app = command_group()


@app.command()
def login(
    link: Annotated[str | None, typer.Argument(help="The enrolment link, the first time.")] = None,
    scope: Annotated[
        list[Scope] | None,
        typer.Option(help="What the credential may do besides `read`; repeat it."),
    ] = None,
    hours: Annotated[float, typer.Option(min=0.001, max=90 * 24, help="How long it lasts.")] = 12,
    ca_file: Annotated[Path | None, typer.Option(help="The centre's own authority.")] = None,
    key_file: KeyFile = None,
) -> None:
    """Sign in with your password and this computer's key, for `pitlamp api`.

    The password is asked for at the terminal, or read from standard input.
    """
    path = key_file_or_default(key_file)
    if link:
        account, password = _enrol(link, ca_file, path)
    else:
        account, password = Account.load(path), None
        account.ca_file = ca_file.absolute() if ca_file else account.ca_file

    password = password or _ask(f"Password for {account.email}: ")
    credentials = {"email": account.email, "password": password, "device": account.key.thumbprint()}
    challenge = account.post("/api/v1/auth/login", **credentials)["challenge"]
    admitted = account.post(
        "/api/v1/auth/device",
        challenge=challenge,
        proof=account.sign(challenge=challenge),
        script={"scopes": sorted({Scope.READ, *(scope or ())}), "expires_in": round(hours * 3600)},
    )

    account.access_token = admitted["access_token"]
    account.save(path)
    print(f"Signed in as {account.email} until {admitted['expires_at']}")
    print(f"Scopes: {', '.join(admitted['scopes'])}")


def _enrol(link: str, ca_file: Path | None, path: Path) -> tuple[Account, str | None]:
    parts = re.fullmatch(
        r"(?P<url>https?://([\w.-]+|\[[\w:]+\])(:\d+)?)/enrol#(?P<token>[\w-]+)", link.strip()
    )
    if parts is None:
        raise PitlampError("that is no enrolment link: it looks like https://…/enrol#link_…")
    account = Account(
        url=parts["url"],
        ca_file=ca_file and ca_file.absolute(),
        private_key=ECKey.generate_key(KEY_CURVE).as_pem(private=True).decode(),
    )
    offer = account.post("/api/v1/auth/link", token=parts["token"])
    account.email = offer["email"]

    known = Account.load(path) if path.exists() else None
    if known and (known.url, known.email) != (account.url, account.email):
        raise PitlampError(f"{path} holds the key of {known.email} at {known.url}; use --key-file")
    if not offer["mac"] and not known:
        raise PitlampError("this link only sets a password: open it in a browser")

    password = _ask_new(account.email) if offer["sets_password"] else None
    # On disk before the link is spent, but in place of a working key only once it is.
    draft = path.with_name(f"{path.name}.enrolling")
    account = account if offer["mac"] or not known else known
    account.save(draft)
    proof = account.sign(challenge=parts["token"])
    account.post("/api/v1/auth/enrol", token=parts["token"], password=password or "", proof=proof)
    draft.replace(path)
    return account, password


def _ask_new(email: str) -> str:
    password = _ask(f"Choose a password for {email}: ")
    if sys.stdin.isatty() and password != _ask("Once more: "):
        raise PitlampError("the two passwords differ")
    return password


def _ask(prompt: str) -> str:
    return getpass(prompt) if sys.stdin.isatty() else sys.stdin.readline().rstrip("\r\n")
