"""The settings of `pitlamp vpn`, from PITLAMP_VPN_* variables. See docs/reference/settings.md."""

from ipaddress import IPv4Address, IPv4Network
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from pitlamp.errors import PitlampError, cause_of
from pitlamp.vpn import InterfaceName, Keepalive, Port


class VpnSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PITLAMP_VPN_", env_ignore_empty=True, frozen=True)

    endpoint: str = ""
    upstream: Annotated[str, Field(pattern=r"^(https?://[^/\s]+/?)?$")] = ""
    port: Port = 51820
    sync_port: Port = 8429
    pool: IPv4Network = IPv4Network("198.18.0.0/15")  # for benchmarks, so no plant or carrier's
    keepalive_seconds: Keepalive = 25
    interface: InterfaceName = "pitlamp-vpn"

    @property
    def address(self) -> IPv4Address:
        return self.pool[1]

    @property
    def host_and_port(self) -> tuple[str, int]:
        parts = urlsplit(f"//{self.endpoint}")
        return (parts.hostname or "").encode("idna").decode(), parts.port or self.port

    @field_validator("endpoint")
    @classmethod
    def _is_host_and_port(cls, endpoint: str) -> str:
        parts = urlsplit(f"//{endpoint}")
        if endpoint and (parts.netloc != endpoint or not parts.hostname or parts.port == 0):
            raise ValueError("write it as HOST or HOST:PORT")
        return endpoint

    @field_validator("pool")
    @classmethod
    def _has_room(cls, pool: IPv4Network) -> IPv4Network:
        if not 8 <= pool.prefixlen <= 30:
            raise ValueError("its prefix must be from /8 to /30")
        return pool


def load_vpn_settings(public_url: str | None) -> VpnSettings:
    try:
        given = VpnSettings()
        host = urlsplit(public_url or "").hostname or ""
        settings = VpnSettings(
            endpoint=given.endpoint or (f"[{host}]" if ":" in host else host),
            upstream=given.upstream or public_url or "",
        )
    except ValidationError as error:
        problem = error.errors()[0]
        variable = f"PITLAMP_VPN_{problem['loc'][0]}".upper()
        raise PitlampError(f"{variable}: {cause_of(problem)}") from None
    if not (settings.endpoint and settings.upstream):
        raise PitlampError(
            "set PITLAMP_PUBLIC_URL, or PITLAMP_VPN_ENDPOINT and PITLAMP_VPN_UPSTREAM"
        )
    return settings
