"""A real Mosquitto on loopback, and its own client as the reader."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
from typing import NamedTuple

from pitlamp_services.processes.tether import tethered
from tests.support.needs import tool
from tests.support.recipients import localhost_tls
from tests.support.waiting import eventually

PASSWORD = "päss word"


class Heard(NamedTuple):
    topic: str
    payload: str
    qos: int
    retain: int


def free_ports(count):
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


class Mosquitto:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.plain, self.tls, self.mutual = free_ports(3)
        self.pem = localhost_tls(folder)[1]
        self.log = folder / "log"
        self._readers = []

        (folder / "passwords").write_text(f"edge:{PASSWORD}\n")
        subprocess.run([tool("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
        self._write_access("#")
        tls = f"certfile {self.pem}\nkeyfile {self.pem}\ncafile {self.pem}\n"
        (folder / "conf").write_text(
            f"user {getpass.getuser()}\nlog_type all\nallow_anonymous true\n"
            f"password_file {folder}/passwords\nacl_file {folder}/access\n"
            "max_queued_messages 100000\nset_tcp_nodelay true\n"
            f"listener {self.plain} 127.0.0.1\n"
            f"listener {self.tls} 127.0.0.1\n{tls}"
            f"listener {self.mutual} 127.0.0.1\n{tls}require_certificate true\n"
        )
        self.start()

    def start(self):
        program = shutil.which("mosquitto", path="/usr/sbin") or tool("mosquitto")
        self.process = self._spawn([program, "-c", self.folder / "conf"], self.log)
        eventually(lambda: self.logged(" running"), 20)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def end(self):
        for process in [*self._readers, self.process]:
            process.kill()
            process.wait()

    def logged(self, words):
        return self.log.read_text(errors="replace").count(words)

    def allow(self, *topics):
        reloads = self.logged("Reloading config")
        self._write_access(*topics)
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.logged("Reloading config") > reloads)

    def reader(self):
        """A function that gives all heard so far."""
        name = f"reader-{len(self._readers)}"
        output = self.folder / name
        command = [tool("mosquitto_sub"), "-h", "127.0.0.1", "-p", self.plain, "-i", name]
        self._readers.append(
            self._spawn([*command, "-q", 1, "-t", "#", "-F", r"%t\t%p\t%q\t%r"], output)
        )
        eventually(lambda: self.logged(f"Sending SUBACK to {name}"))

        def heard():
            rows = [line.decode().split("\t") for line in output.read_bytes().split(b"\n")[:-1]]
            return [Heard(*row[:2], *map(int, row[2:])) for row in rows]

        return heard

    def _write_access(self, *topics):
        writable = "".join(f"topic write {topic}\n" for topic in topics)
        (self.folder / "access").write_text(f"topic read #\nuser edge\n{writable}")

    def _spawn(self, command, output):
        with output.open("wb") as file:
            return subprocess.Popen(
                tethered(list(map(str, command)), signal.SIGKILL),
                stdout=file,
                stderr=file,
                env=os.environ | {"XDG_CONFIG_HOME": str(self.folder)},
            )


def samples_in(heard):
    return [json.loads(each.payload) for each in heard if each.payload.startswith("{")]


def statuses_in(heard):
    return [each.payload for each in heard if each.topic == "pit/north/status"]
