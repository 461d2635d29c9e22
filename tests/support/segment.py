"""A server and a tablet on one segment, in two network namespaces."""

import os
import subprocess
from uuid import uuid4

import pytest

from tests.support import needs
from tests.support.people import MAC


class Host:
    def __init__(self):
        self.name = f"pitlamp-{uuid4().hex[:8]}"
        self.inside = [needs.tool("ip"), "netns", "exec", self.name]

    def ip(self, command):
        subprocess.run(["ip", "-n", self.name, *command.split()], check=True)


@pytest.fixture
def segment():
    server, tablet = Host(), Host()
    if os.geteuid() != 0:
        pytest.skip("ip netns needs root")
    try:
        for host in (server, tablet):
            subprocess.run(["ip", "netns", "add", host.name], check=True)
        server.ip(f"link add lan type veth peer name lan address {MAC} netns {tablet.name}")
        for number, host in enumerate((server, tablet), start=1):
            host.ip(f"address add 192.0.2.{number}/24 dev lan")
            host.ip(f"address add 2001:db8::{number}/64 dev lan nodad")
            host.ip("link set lan up")
            host.ip("link set lo up")
        yield server, tablet
    finally:
        for host in (server, tablet):
            subprocess.run(["ip", "netns", "delete", host.name], check=False)
