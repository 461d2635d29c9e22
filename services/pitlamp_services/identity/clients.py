"""What the server itself can tell about where a request comes from. No header has a say."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import Self

from starlette.requests import Request

from pitlamp_services.identity.neighbours import macs_at
from pitlamp_services.refusals import RefusalError
from pitlamp_services.settings import Settings

_RANDOMISED = (
    "Phones, tablets and laptops often use a randomised Wi-Fi address that changes: switch off "
    '"Private Wi-Fi address" or "Randomised MAC" for this network'
)


class MacEvidence(StrEnum):
    OBSERVED = "observed"
    PROVEN_BY_KEY = "proven_by_key"


@dataclass(frozen=True)
class Client:
    address: str
    """The peer's, or what a configured proxy has forwarded."""
    _settings: Settings

    @classmethod
    def of(cls, request: Request) -> Self:
        return cls(request.client.host if request.client else "", request.app.state.settings)

    @property
    def network(self) -> str:
        """What one party holds: an IPv4 address, or an IPv6 /64."""
        ip = self._ip
        if isinstance(ip, IPv6Address):
            return str(ip_network((ip.packed, 64), strict=False))
        return str(ip)

    @cached_property
    def observed_macs(self) -> set[str]:
        ip = self._ip
        # These stand for other machines, so their own MAC says nothing about the user's.
        go_betweens = (*self._settings.trusted_proxies, *self._settings.nat_addresses)
        if ip is None or ip.is_loopback or any(ip in network for network in go_betweens):
            return set()
        return macs_at(ip)

    def mac_evidence(self, assigned_mac: str, must_be_observed: bool) -> MacEvidence:
        """For a device that has proved its key: refuse it if the network contradicts its MAC."""
        if self.observed_macs == {assigned_mac}:
            return MacEvidence.OBSERVED
        if self.observed_macs:
            cause = "this device's MAC address is not the one that was assigned to you"
            raise self.refusal("mac_mismatch", cause)
        if must_be_observed or self._settings.require_observed_mac:
            cause = (
                "your account works only on the server's own network, where it can see your "
                "device's MAC address; join that network directly, without a VPN or router between"
            )
            raise RefusalError(403, "mac_not_observed", cause)
        return MacEvidence.PROVEN_BY_KEY

    def refusal(self, code: str, cause: str) -> RefusalError:
        """A refusal that tells a real user what to ask for."""
        seen = f" (the server sees {' and '.join(sorted(self.observed_macs))})"
        advice = (
            "Ask your administrator to assign this device's MAC address"
            f"{seen if self.observed_macs else ''} to you, and to send you its enrolment link"
        )
        return RefusalError(403, code, f"{cause}. {advice}. {_RANDOMISED}")

    @property
    def _ip(self) -> IPv4Address | IPv6Address | None:
        try:
            ip = ip_address(self.address)
        except ValueError:
            return None
        return (ip.ipv4_mapped or ip) if isinstance(ip, IPv6Address) else ip
