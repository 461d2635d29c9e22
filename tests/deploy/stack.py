"""One machine's copy of the compose file, set up as an operator would."""

import json
import os
import shutil
import tty
from contextlib import contextmanager

from tests.deploy import images
from tests.support.needs import ROOT
from tests.support.waiting import eventually


class Stack:
    def __init__(self, podman, folder):
        self.podman, self.folder, self.name = podman, folder, folder.name
        shutil.copytree(ROOT / "infra", folder / "infra")
        shutil.copy(ROOT / "docker-compose.yml", folder)
        shutil.copy(ROOT / "infra/podman.override.yml", folder / "docker-compose.override.yml")
        (folder / ".env").write_text(
            f"DATABASE_IMAGE={images.DATABASE}\nBROKER_IMAGE={images.BROKER}\n"
        )
        self._compose = ["podman-compose", f"--project-name={self.name}", "--in-pod=false"]

    def setup(self, *arguments):
        compose = f"COMPOSE={' '.join(self._compose)}"
        self.profile = arguments[0]
        return self.podman.beside("env", compose, self.folder / "infra/setup", *arguments)

    def compose(self, *arguments):
        profile = f"--profile={self.profile}"
        return self.podman.beside(*self._compose, profile, *arguments, cwd=self.folder)

    def shell(self, line):
        compose = f"COMPOSE={' '.join(self._compose)} --profile={self.profile}"
        return self.podman.beside("env", compose, "sh", "-c", line, cwd=self.folder)

    def container(self, service, number=1):
        return f"{self.name}_{service}_{number}"

    def pitlamp(self, service, *arguments):
        return self.podman("exec", self.container(service), "pitlamp", *arguments).stdout.strip()

    def running(self):
        mine = f"--filter=label=com.docker.compose.project={self.name}"
        return {
            each["Names"][0].removeprefix(f"{self.name}_"): each
            for each in json.loads(self.podman("ps", mine, "--format=json").stdout)
        }

    def wait_until_healthy(self, *containers):
        """podman leaves the timing of checks to systemd, so they are run from here."""
        for name in (f"{self.name}_{each}" for each in containers):
            with self.logs_on_failure(f"{name} is not healthy"):
                eventually(lambda name=name: self._passes_its_check(name), 180)

    @contextmanager
    def logs_on_failure(self, complaint):
        """Of every container on the made-up host, as the cause may lie in another stack."""
        try:
            yield
        except AssertionError:
            for name in self.podman("ps", "--all", "--format={{.Names}}").stdout.split():
                log = self.podman("logs", "--tail=30", name, check=False)
                complaint += f"\n== {name}\n{log.stdout}{log.stderr}"
            raise AssertionError(complaint) from None

    def _passes_its_check(self, name):
        return self.podman("healthcheck", "run", name, check=False).returncode == 0

    def privileges(self, container):
        """The users and effective capabilities of its processes, as the kernel has them."""
        table = self.podman("top", f"{self.name}_{container}", "huser", "capeff").stdout
        return {tuple(line.split()) for line in table.splitlines()[1:]}


@contextmanager
def serial_line():
    """A pseudo-terminal that, like a real adapter, only root and the group dialout may open."""
    bus, port = os.openpty()
    tty.setraw(port)
    path = os.ttyname(port)
    shutil.chown(path, group="dialout")
    os.fchmod(port, 0o660)
    try:
        yield path, lambda frames: os.write(bus, frames)
    finally:
        os.close(bus)
        os.close(port)
