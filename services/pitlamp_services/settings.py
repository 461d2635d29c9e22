"""The centre's settings, from PITLAMP_* environment variables. See docs/reference/settings.md."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import typer
from pydantic import (
    BeforeValidator,
    DirectoryPath,
    Field,
    FilePath,
    IPvAnyNetwork,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from pitlamp.addresses import StatusAddress
from pitlamp.errors import PitlampError, cause_of

DataDir = Annotated[
    Path | None,
    typer.Option(help="The centre's folder. [default: $PITLAMP_DATA_DIR, or ./pitlamp-data]"),
]


def _comma_separated(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


_Colour = Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")]
_Networks = Annotated[tuple[IPvAnyNetwork, ...], NoDecode, BeforeValidator(_comma_separated)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PITLAMP_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("pitlamp-data")
    database_url: str | None = None
    broker_url: Annotated[str, Field(pattern=r"^(redis|rediss|redis\+socket)://")] | None = None
    onsite: bool = False
    """Set by `pitlamp onsite` for the server that it runs."""
    sweep_seconds: Annotated[float, Field(gt=0)] = 5
    batches_per_second: Annotated[float, Field(gt=0)] = 250
    status_address: StatusAddress | None = None

    public_url: Annotated[str, Field(pattern=r"^https?://[^/\s]+/?$")] | None = None
    public_ca_file: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    trusted_proxies: _Networks = ()
    nat_addresses: _Networks = ()
    require_observed_mac: bool = False

    brand_name: Annotated[str, Field(min_length=1, max_length=60)] = "Pitlamp"
    brand_logo: FilePath | None = None
    colour_brand: _Colour | None = None
    colour_green: _Colour | None = None
    colour_amber: _Colour | None = None
    colour_red: _Colour | None = None
    locales: DirectoryPath | None = None

    oidc_issuer: Annotated[str, Field(pattern=r"^https?://")] | None = None
    oidc_client_id: str = "pitlamp"
    oidc_client_secret: SecretStr | None = None
    oidc_trust_email: bool = False

    smtp_host: str | None = None
    smtp_port: Annotated[int, Field(ge=1, le=65535)] | None = None
    smtp_security: Literal["starttls", "tls", "none"] = "starttls"
    smtp_ca_file: FilePath | None = None
    smtp_user: str | None = None
    smtp_password: SecretStr | None = None
    smtp_from: Annotated[str, Field(pattern=r"^[^@\s<>]+@[^@\s<>]+$")] | None = None
    notify_allowed_networks: _Networks = ()

    @model_validator(mode="after")
    def _check_mail(self) -> Self:
        if self.smtp_host and not self.smtp_from:
            raise ValueError("PITLAMP_SMTP_HOST needs PITLAMP_SMTP_FROM")
        if bool(self.smtp_user) != bool(self.smtp_password):
            raise ValueError("PITLAMP_SMTP_USER and PITLAMP_SMTP_PASSWORD go together")
        if self.smtp_password and self.smtp_security == "none":
            raise ValueError("PITLAMP_SMTP_PASSWORD is never sent without TLS")
        return self


def _secrets_from_files() -> dict[str, Any]:
    """A variable shows in a container's description, and a file does not."""
    secrets = {}
    for name in ("database_url", "broker_url", "smtp_password", "oidc_client_secret"):
        variable = f"PITLAMP_{name.upper()}"
        if (path := os.environ.get(f"{variable}_FILE")) and not os.environ.get(variable):
            try:
                secrets[name] = Path(path).read_text(encoding="utf-8-sig").strip()
            except (OSError, UnicodeError) as error:
                raise PitlampError(f"{variable}_FILE: {error}") from None
            if not secrets[name]:
                raise PitlampError(f"{variable}_FILE: {path} is empty")
    return secrets


def load_settings(data_dir: Path | None = None) -> Settings:
    given: dict[str, Any] = _secrets_from_files() | ({"data_dir": data_dir} if data_dir else {})
    try:
        settings = Settings(**given)
    except ValidationError as error:
        problem = error.errors()[0]
        variable = f"PITLAMP_{problem['loc'][0]}".upper() if problem["loc"] else "settings"
        raise PitlampError(f"{variable}: {cause_of(problem)}") from None
    return settings.model_copy(update={"data_dir": settings.data_dir.expanduser().resolve()})
