"""What both ends of a tunnel agree on: keys, the lease, and when a peer counts as silent."""

import base64
from collections.abc import Mapping
from ipaddress import IPv4Address
from typing import Annotated

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from pydantic import AfterValidator, BaseModel, Field

LEASE_PATH = "/sync/v1/vpn"
_KEEPALIVES_MISSED = 3


def new_private_key() -> str:
    return base64.b64encode(X25519PrivateKey.generate().private_bytes_raw()).decode()


def public_key_of(private_key: str) -> str:
    key = X25519PrivateKey.from_private_bytes(base64.b64decode(private_key))
    return base64.b64encode(key.public_key().public_bytes_raw()).decode()


def _usable(public_key: str) -> str:
    """One key that WireGuard refuses would hold up every other peer's change."""
    try:
        point = X25519PublicKey.from_public_bytes(base64.b64decode(public_key))
        X25519PrivateKey.generate().exchange(point)
    except ValueError:
        raise ValueError("this is not a usable WireGuard key") from None
    return public_key


def _of_one_host(address: IPv4Address) -> IPv4Address:
    if address.is_loopback or address.is_multicast or address.is_reserved or not address.packed[0]:
        raise ValueError(f"{address} cannot be an address in a tunnel")
    return address


Key = Annotated[str, Field(pattern=r"^[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=$")]
PublicKey = Annotated[Key, AfterValidator(_usable)]
InterfaceName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,14}$")]
Port = Annotated[int, Field(ge=1, le=65535)]
Keepalive = Annotated[int, Field(ge=1, le=120)]
_Address = Annotated[IPv4Address, AfterValidator(_of_one_host)]


class LeaseRequest(BaseModel):
    public_key: PublicKey


class Terms(BaseModel):
    """The part of a lease that is the same for every edge."""

    centre_key: PublicKey
    centre_address: _Address
    endpoint_host: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,253}$")]
    endpoint_port: Port
    sync_port: Port
    certificate: str = Field(description="The forwarder's, in PEM.")
    keepalive_seconds: Keepalive


class Lease(Terms):
    address: _Address


class Silence:
    """Finds the peers whose count of received bytes has stopped. It needs no wall clock."""

    def __init__(self, keepalive_seconds: int) -> None:
        self.seconds = _KEEPALIVES_MISSED * keepalive_seconds
        self._last_change: dict[str, tuple[int, float]] = {}

    def among(self, received: Mapping[str, int], now: float) -> set[str]:
        """A peer that has been named gets the whole time again."""
        before, self._last_change, silent = self._last_change, {}, set()
        for peer, count in received.items():
            earlier_count, since = before.get(peer, (None, now))
            if count == earlier_count and now - since >= self.seconds:
                silent.add(peer)
            has_news = count != earlier_count or peer in silent
            self._last_change[peer] = (count, now if has_news else since)
        return silent
