"""This computer's key and credential for one centre, and requests signed with them."""

import base64
import hashlib
import os
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from uuid import uuid4

import httpx2
import typer
from joserfc import jwt
from joserfc.jwk import ECKey
from pydantic import BaseModel, ValidationError

from pitlamp.addresses import is_loopback
from pitlamp.errors import PitlampError, first_problem
from pitlamp.process.private_files import make_private_folder, write_private_file
from pitlamp.sync import KEY_ALGORITHM, Problem

KeyFile = Annotated[
    Path | None,
    typer.Option(envvar="PITLAMP_KEY_FILE", help="[default: ~/.config/pitlamp/device.json]"),
]


def key_file_or_default(given: Path | None) -> Path:
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    return given or config / "pitlamp" / "device.json"


class Account(BaseModel):
    version: Literal[1] = 1
    url: str
    ca_file: Path | None = None
    email: str = ""
    private_key: str
    access_token: str = ""

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            raise PitlampError(
                f"there is no {path}: run `pitlamp login ENROLMENT_LINK` first"
            ) from None
        except ValidationError as error:
            raise PitlampError(f"{path} cannot be read: {first_problem(error)}") from None

    def save(self, path: Path) -> None:
        make_private_folder(path.parent)
        write_private_file(path, self.model_dump_json(indent=2).encode())

    @property
    def key(self) -> ECKey:
        return ECKey.import_key(self.private_key)

    def sign(self, **claims: object) -> str:
        header = {"typ": "dpop+jwt", "alg": KEY_ALGORITHM, "jwk": self.key.as_dict(private=False)}
        return jwt.encode(header, claims, self.key)

    def post(self, path: str, **body: object) -> Any:
        """For the routes that need no credential."""
        with self._exchange("POST", path, json=body) as response:
            return response.json() if response.read() else None

    @contextmanager
    def call(self, method: str, path: str, body: bytes | None = None) -> Iterator[httpx2.Response]:
        token_hash = hashlib.sha256(self.access_token.encode()).digest()
        proof = self.sign(
            htm=method,
            htu=self.url + urlsplit(path).path,
            iat=int(time.time()),
            jti=uuid4().hex,
            ath=base64.urlsafe_b64encode(token_hash).rstrip(b"=").decode(),
        )
        headers = {
            "Authorization": f"DPoP {self.access_token or 'none'}",
            "DPoP": proof,
            "Content-Type": "application/json",
        }
        with self._exchange(method, path, content=body, headers=headers) as response:
            yield response

    @contextmanager
    def _exchange(self, method: str, path: str, **request: Any) -> Iterator[httpx2.Response]:
        is_local = is_loopback(urlsplit(self.url).hostname or "")
        if not is_local and not self.url.startswith("https://"):
            raise PitlampError(f"{self.url} would carry your password in the clear; use https://")
        try:
            trust = ssl.create_default_context(cafile=self.ca_file) if self.ca_file else True
        except OSError as error:
            raise PitlampError(f"cannot use {self.ca_file}: {error.strerror}") from None

        try:
            with (
                httpx2.Client(verify=trust, trust_env=not is_local, timeout=300) as http,
                http.stream(method, self.url + path, **request) as response,
            ):
                if not response.is_success:
                    raise PitlampError(_cause_of(response))
                yield response
        except (httpx2.HTTPError, httpx2.InvalidURL) as error:
            raise PitlampError(f"the request to {self.url} failed: {error}") from None


def _cause_of(response: httpx2.Response) -> str:
    try:
        problem = Problem.model_validate_json(response.read())
    except ValidationError:
        return f"{response.url} answered {response.status_code} {response.reason_phrase}"
    return f"{problem.error_description} ({response.status_code} {problem.error})"
