"""Machines and cables, as network namespaces that have no way out."""

import ctypes
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

_CLONE_NEWNET = 0x40000000


class Machine:
    def __init__(self):
        self.name = f"pl-{uuid4().hex[:10]}"  # also fit for an interface, whose socket is global
        self.inside = ["ip", "netns", "exec", self.name]
        subprocess.run(["ip", "netns", "add", self.name], check=True)

    def run(self, *command, given=""):
        done = subprocess.run([*self.inside, *command], input=given, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def ip(self, *commands):
        self.run("ip", "-batch", "-", given="\n".join(commands))

    def nft(self, script):
        self.run("nft", "-f", "-", given=script)

    def call(self, function):
        """Sockets that the function makes stay in this namespace."""

        def entered():
            with Path("/run/netns", self.name).open() as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), _CLONE_NEWNET) == 0
            return function()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(entered).result()

    def forwards(self):
        self.call(lambda: Path("/proc/sys/net/ipv4/ip_forward").write_text("1"))

    def cable(self, port, address, other, other_port, other_address):
        self.ip(f"link add name {port} type veth peer name {other_port} netns {other.name}")
        for machine, device, own in ((self, port, address), (other, other_port, other_address)):
            machine.ip(f"address add {own} dev {device}", f"link set {device} up", "link set lo up")

    def remove(self):
        """Ends what the test has left running in it: the wireguard-go of a killed keeper."""
        pids = subprocess.run(["ip", "netns", "pids", self.name], capture_output=True, text=True)
        for pid in pids.stdout.split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        subprocess.run(["ip", "netns", "delete", self.name], check=False)
        Path(f"/run/wireguard/{self.name}.sock").unlink(missing_ok=True)
