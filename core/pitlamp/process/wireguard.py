"""A WireGuard interface and its firewall, through `ip`, `wg` and `nft`.

Keys travel on standard input only.
"""

import json
import logging
import os
import shutil
import socket
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from pitlamp.errors import PitlampError

_MTU = 1280  # mobile networks often carry less than Ethernet, and drop what says so
_PACKAGES = {"ip": "iproute2", "nft": "nftables", "wg": "wireguard-tools"}


class Peer(NamedTuple):
    allowed: str
    has_called: bool
    received: int


class Interface:
    def __init__(self, name: str) -> None:
        self.name = name
        self._table = f"inet pitlamp_{name}"

    def exists(self) -> bool:
        try:
            socket.if_nametoindex(self.name)
        except OSError:
            return False
        return True

    def guard(self, *, inward: str, outward: str) -> None:
        """Drops whatever crosses the interface, but for what these nftables rules accept."""
        into, out_of = f'iifname "{self.name}"', f'oifname "{self.name}"'
        chains = {
            "input": f"{inward}; {into} drop",
            "output": f"{outward}; {out_of} drop",
            "forward": f"{into} drop; {out_of} drop",
        }
        body = "\n".join(
            f"chain {hook} {{ type filter hook {hook} priority -10; {rules}; }}"
            for hook, rules in chains.items()
        )
        _run("nft", "-f", "-", given=f"{self._no_table()}table {self._table} {{\n{body}\n}}\n")

    def create(self) -> None:
        if self.exists():
            self.peers()  # which fails if the name is that of another kind of interface
            return
        try:
            _run("ip", "link", "add", "name", self.name, "type", "wireguard")
        except PitlampError as kernel:
            try:
                _run("wireguard-go", self.name)  # it stays until the interface is deleted
            except PitlampError as userspace:
                raise PitlampError(f"cannot make {self.name}: {kernel}; {userspace}") from None

    def connect(self, address: IPv4Address, reaches: IPv4Network) -> None:
        """Gives it this one address, and a route to that network."""
        shown = json.loads(_run("ip", "-j", "address", "show", "dev", self.name))[0]
        held = [each["local"] for each in shown["addr_info"] if each["family"] == "inet"]
        if held != [str(address)]:
            _run("ip", "-4", "address", "flush", "dev", self.name)
            _run("ip", "address", "add", f"{address}/32", "dev", self.name)
        _run("ip", "link", "set", "dev", self.name, "mtu", str(_MTU), "up")
        _run("ip", "route", "replace", str(reaches), "dev", self.name, "src", str(address))

    def configure(
        self,
        private_key: str,
        peers: Mapping[str, Mapping[str, object]],
        *,
        port: int = 0,
        afresh: bool = False,
    ) -> None:
        """Peers that stay keep their sessions, unless `afresh`."""
        lines = ["[Interface]", f"PrivateKey = {private_key}", f"ListenPort = {port}"]
        for public_key, settings in peers.items():
            lines += ["[Peer]", f"PublicKey = {public_key}"]
            lines += [f"{name} = {value}" for name, value in settings.items()]
        verb = "setconf" if afresh else "syncconf"
        _run("wg", verb, self.name, "/dev/fd/0", given="\n".join(lines) + "\n")

    def public_key(self) -> str:
        return _run("wg", "show", self.name, "public-key").strip()

    def peers(self) -> dict[str, Peer]:
        rows = (line.split("\t") for line in _run("wg", "show", self.name, "dump").splitlines()[1:])
        return {row[0]: Peer(row[3], row[2] != "(none)", int(row[5])) for row in rows}

    def rival_route(self, address: IPv4Address) -> str | None:
        """A network of this machine's own that holds the address."""
        routes = json.loads(_run("ip", "-j", "-4", "route", "show", "match", str(address)) or "[]")
        for route in routes:
            is_catch_all = route["dst"] == "default" or route["dst"].endswith("/1")
            if route.get("dev") != self.name and not is_catch_all:
                return f"{route['dst']} on {route.get('dev', 'this machine')}"
        return None

    def remove(self) -> None:
        if self.exists():
            self.peers()  # never delete another kind of interface
            _run("ip", "link", "delete", "dev", self.name)
        _run("nft", "-f", "-", given=self._no_table())

    def _no_table(self) -> str:
        return f"add table {self._table}\ndelete table {self._table}\n"


@contextmanager
def sole_keeper(name: str) -> Iterator[None]:
    """An abstract socket is the lock: like an interface, it belongs to a network namespace."""
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(f"\0pitlamp-keeper-{name}")
        except OSError:
            raise PitlampError(f"another process is keeping {name} already") from None
        yield


class Troubles:
    """Keeps a keeper going through failures, and logs each one once."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._last = ""

    @contextmanager
    def noted(self, *kinds: type[Exception]) -> Iterator[None]:
        survived: tuple[type[Exception], ...] = (PitlampError, OSError, *kinds)
        try:
            yield
        except survived as error:
            if str(error) != self._last:
                self._log.warning("VPN: %s", error)
            self._last = str(error)
        else:
            self._last = ""


def _run(program: str, *arguments: str, given: str = "") -> str:
    search_path = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    path = shutil.which(program, path=search_path)
    if path is None:
        raise PitlampError(f"{program} is missing: install {_PACKAGES.get(program, program)}")
    try:
        done = subprocess.run(
            [path, *arguments],
            input=given,
            env={"PATH": search_path},  # a daemon must not inherit the database's password
            capture_output=True,
            text=True,
            errors="replace",
            timeout=120,
        )
    except subprocess.TimeoutExpired:
        raise PitlampError(f"{program} does not answer") from None
    if done.returncode:
        cause = " ".join((done.stderr + done.stdout).split())[-400:]
        hint = "; this needs root or CAP_NET_ADMIN" if "not permitted" in cause else ""
        raise PitlampError(f"{program} {arguments[0]}: {cause}{hint}")
    return done.stdout
