"""The kernel's table of who is on this machine's own network segments (ARP and NDP)."""

import socket
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

_CONFIRMED_STATES = 0x02 | 0x04 | 0x08 | 0x10 | 0x80  # reachable, stale, delay, probe, permanent


def macs_at(address: IPv4Address | IPv6Address) -> set[str]:
    """Empty for an address behind a router. A link-local one may be known on several links."""
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    with _netlink() as kernel:
        return {
            entry.get("NDA_LLADDR")
            for entry in kernel.get_neighbours(family=family)
            if entry["state"] & _CONFIRMED_STATES
            and entry.get("NDA_LLADDR")
            and ip_address(entry.get("NDA_DST")).packed == address.packed
        }


def own_addresses() -> list[str]:
    with _netlink() as kernel:
        return [entry.get("IFA_LOCAL") or entry.get("IFA_ADDRESS") for entry in kernel.get_addr()]


def _netlink() -> Any:
    from pyroute2 import IPRoute  # slow to import, and never needed on loopback

    return IPRoute(groups=0)
