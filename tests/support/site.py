"""A centre and its edges as real processes."""

import itertools

import httpx2
import yaml

from tests.support.ports import reserved_port
from tests.support.processes import Service, pitlamp


class Services:
    """Starts commands, and ends those that still run when the test is over."""

    def __init__(self, folder):
        self._folder = folder
        self.started = []

    def start(self, *arguments, **options):
        log = self._folder / f"{arguments[0]}-{len(self.started)}.log"
        self.started.append(Service(arguments, log, **options))
        return self.started[-1]

    def edge(self, port, uplinks=(), name="edge", archive=None, **source):
        file = self._folder / f"{name}.yaml"
        sources = [{"port": str(port), **source}]
        config = {"version": 1, "data_dir": name, "sources": sources, "uplinks": list(uplinks)}
        config["archive"] = {"min_free_percent": 0} | (archive or {})  # whatever this disk has
        file.write_text(yaml.safe_dump(config))
        edge = self.start("edge", "run", file)
        edge.file, edge.data_dir = file, self._folder / name
        return edge

    def end(self):
        for service in reversed(self.started):
            service.kill()
            print(f"--- {service.arguments}\n{service.log.read_text(errors='replace')}")


class RunningCentre:
    def __init__(self, services, env):
        self.env = env
        self._services = services
        self._reservation, port = reserved_port()
        self.url = f"http://127.0.0.1:{port}"
        self.server = services.start("serve", "--port", port, env=env)
        self.worker = services.start("worker", env=env)
        self.server.says("serving on")
        self.http = httpx2.Client(base_url=self.url, trust_env=False, timeout=60)

    def close(self):
        self.http.close()
        self._reservation.close()

    def admin(self, *arguments, **options):
        return pitlamp("admin", *arguments, env=self.env, **options)

    def commission(self, site="Pit"):
        """Add a site and its edge; gives the uplink for the edge's file."""
        self.admin("site", "add", site, "--organisation", "Coal Ltd")
        token = self.admin("edge", "add", "pc", "--site", site).stdout.strip()
        return {"url": self.url, "enrolment_token": token}

    def get(self, path, **query):
        return self.administrator.get(path, **query)

    def assets(self):
        of_sites = (self.get(f"/sites/{site['id']}/assets") for site in self.get("/sites"))
        return {asset["name"]: asset for asset in itertools.chain(*of_sites)}

    def points(self, asset):
        found = self.assets().get(asset)
        return {p["name"]: p for p in self.get(f"/assets/{found['id']}/points")} if found else {}

    def values(self, asset):
        return {name: point["value"] for name, point in self.points(asset).items()}

    def history(self, asset, point):
        found = self.points(asset).get(point)
        return self.get(f"/points/{found['id']}/samples", limit=100_000)["samples"] if found else []
