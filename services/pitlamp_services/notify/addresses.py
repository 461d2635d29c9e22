"""Which addresses a user's URL may lead to."""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network
from typing import TypeAlias

Address: TypeAlias = IPv4Address | IPv6Address
Networks: TypeAlias = Sequence[IPv4Network | IPv6Network]

# Outside it lie the mapped and NAT64 forms of IPv4 addresses, among much else.
_GLOBAL_UNICAST = IPv6Network("2000::/3")

# Not the internet, though some Python releases call them global.
_SPECIAL = (
    ip_network("168.63.129.16/32"),  # Azure's platform services
    ip_network("192.0.0.0/24"),
    ip_network("192.88.99.0/24"),
    ip_network("2001::/23"),  # Teredo, which wraps an IPv4 address
    ip_network("2002::/16"),  # 6to4, likewise
    ip_network("3fff::/20"),
)


def is_permitted(address: Address, allowed: Networks) -> bool:
    unmapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
    return _is_public(address) or any((unmapped or address) in network for network in allowed)


def _is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address) and address not in _GLOBAL_UNICAST:
        return False
    is_special = address.is_multicast or any(address in network for network in _SPECIAL)
    return address.is_global and not is_special
