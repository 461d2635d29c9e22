"""A podman of the tests' own: its store is in a cache, and its network in a new namespace."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.waiting import eventually

CACHE = Path(os.environ.get("PITLAMP_TEST_CONTAINER_CACHE", "/var/tmp/pitlamp-containers"))

_ENGINE = f"""
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "/run/pitlamp-containers/engine"
[network]
network_backend = "netavark"
network_config_dir = "{CACHE}/networks"
"""
_STORAGE = f"""
[storage]
driver = "overlay"
graphroot = "{CACHE}/store"
runroot = "/run/pitlamp-containers/store"
"""


def run(*command, check=True, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert not (check and done.returncode), f"{command}\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done


class Podman:
    def __init__(self, namespace=None):
        assert os.geteuid() == 0, "making images and network namespaces needs root"
        for program in ("podman", "runc", "debootstrap", "iptables", "nsenter"):
            assert shutil.which(program), f"{program} is not installed"
        CACHE.mkdir(mode=0o700, parents=True, exist_ok=True)
        (CACHE / "containers.conf").write_text(_ENGINE)
        (CACHE / "storage.conf").write_text(_STORAGE)
        self.environment = os.environ | {
            "CONTAINERS_CONF": str(CACHE / "containers.conf"),
            "CONTAINERS_STORAGE_CONF": str(CACHE / "storage.conf"),
            "BUILDAH_FORMAT": "docker",  # the other format has no health checks
        }
        self.namespace = namespace

    def beside(self, *command, **options):
        """Run a program on what the containers take for their host."""
        inside = ["nsenter", f"--net=/run/netns/{self.namespace}"] if self.namespace else []
        return run(*inside, *command, env=self.environment, **options)

    def __call__(self, *arguments, **options):
        return self.beside("podman", *arguments, **options)

    def inspect(self, name):
        return json.loads(self("inspect", name).stdout)[0]


@contextmanager
def isolated_podman():
    """Its containers can reach each other and nothing else. None outlives the block."""
    namespace = f"pitlamp-containers-{os.getpid()}"
    run("ip", "netns", "add", namespace)
    try:
        run("ip", "-n", namespace, "link", "set", "lo", "up")
        podman = Podman(namespace)
        try:
            yield podman
        finally:
            # A container that others depend on can go only in a later round.
            eventually(lambda: not podman("rm", "-af", "--time=0", check=False).returncode)
            podman("volume", "prune", "--force")
            podman("network", "prune", "--force")
    finally:
        run("ip", "netns", "delete", namespace)
