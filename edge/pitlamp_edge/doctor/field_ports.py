"""Looks at a source's port without opening it.

Opening a serial port raises RTS and takes bytes from the agent. Many serial servers have one
connection to give, and drop the agent's for a newcomer.
"""

import grp
import os
import socket
import stat
from pathlib import Path
from urllib.parse import urlsplit

from pitlamp.process.doctor.findings import Findings, fault, ok, warning
from pitlamp.process.doctor.network import FIX_THE_NAME
from pitlamp_edge.doctor.running_agent import RunningAgent, holders_of, name_of
from pitlamp_edge.sources.settings import SourceSettings

_OPC_UA_PORT = 4840


def examine(source: SourceSettings, agent: RunningAgent) -> Findings:
    return _on_the_network(source, agent) if "://" in source.location else _device(source, agent)


def _device(source: SourceSettings, agent: RunningAgent) -> Findings:
    path = Path(source.location)
    what = f"{path}, for {source.name},"
    if not path.exists():
        remedy = "plug it in, or pass it into the container; see `ls -l /dev/serial/by-id`"
        yield fault("ports", f"{what} is not there", remedy)
    elif not stat.S_ISCHR(path.stat().st_mode):
        yield fault("ports", f"{what} is not a device", "see `ls -l /dev/serial/by-id`")
    elif not os.access(path, os.R_OK if source.only_listens else os.R_OK | os.W_OK):
        remedy = f"add this user to the group {_group_of(path)}, and start the agent again"
        yield fault("permissions", f"{what} is closed to this user", remedy)
    elif others := sorted(holders_of(path) - agent.pids):
        text = f"{what} is also open in {', '.join(map(name_of, others))}"
        yield warning("ports", text, "stop that program: two readers each get part of the bytes")
    else:
        yield ok("ports", f"{what} can be used")


def _on_the_network(source: SourceSettings, agent: RunningAgent) -> Findings:
    url = urlsplit(source.location)
    host, port = url.hostname or "", url.port or _OPC_UA_PORT
    what = f"{host} port {port}, for {source.name},"
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (socket.gaierror, UnicodeError):
        yield fault("reachability", f"{what} is an unknown name", FIX_THE_NAME)
        return

    addresses = {str(address[0]) for *_, address in found}
    if not any(_has_route(address, port) for address in addresses):
        remedy = "check the cable, and `ip address` and `ip route` for the plant's network"
        yield fault("reachability", f"{what} has no route", remedy)
    elif not agent.pids:
        yield ok("reachability", f"{what} has a route; only the agent may connect to it")
    elif agent.is_connected_to(addresses, port):
        yield ok("reachability", f"{what} is connected to the agent")
    else:
        remedy = "see the agent's log; check the device's power, address and port"
        yield warning("reachability", f"{what} is not connected to the agent", remedy)


def _has_route(address: str, port: int) -> bool:
    """Connecting a datagram socket sends nothing."""
    try:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as trial:
            return trial.connect_ex((address, port)) == 0
    except OSError:
        return False


def _group_of(path: Path) -> str:
    number = path.stat().st_gid
    try:
        return grp.getgrgid(number).gr_name
    except KeyError:
        return str(number)
