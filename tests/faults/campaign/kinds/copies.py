"""Old images and backups that come back, and an edge that exists twice."""

import shutil
import signal
from contextlib import closing

from tests.faults.campaign.bus import Bus
from tests.faults.campaign.kinds.waits import outage, restarted, seconds
from tests.faults.campaign.managed import Managed
from tests.support.processes import pitlamp


def edge_restored(site, random):
    image = _image_of(site)
    yield seconds(random.uniform(0, 2))
    yield site.flows()
    with outage(site):
        site.kill()
        shutil.rmtree(site.data_dir)
        shutil.move(image, site.data_dir)
        yield from restarted(site)


def edge_cloned(site, random):
    """The clone hears other values, of which none may get into this site's history."""
    image = _image_of(site)
    yield site.flows()
    with closing(Bus(site.folder / f"{site.name}-clone.port", random.random())) as bus:
        config = site.config | {
            "data_dir": str(image),
            "sources": [site.config["sources"][0] | {"port": str(bus.link)}],
            "uplinks": [site.config["uplinks"][0] | {"url": site.centre.url}],
        }
        file = site.write(f"{site.name}-clone.yaml", config)
        clone = Managed(["edge", "run", file], file.with_suffix(".log"))
        try:
            yield clone.will_say("another copy of this edge")
            yield site.flows()
        finally:
            clone.kill()
    yield site.flows()


def centre_restored(site, random):
    centre, backup = site.centre, site.folder / "centre.backup"
    backup.unlink(missing_ok=True)
    pitlamp("admin", "backup", backup, env=centre.env)
    yield seconds(random.uniform(0, 2))
    yield site.flows()

    centre.api.kill()
    centre.worker.kill()
    yield centre.has_stopped
    shutil.rmtree(centre.postgres.cluster)
    pitlamp("admin", "restore", backup, env=centre.env)
    centre.api.start()
    centre.worker.start()
    yield site.flows()


def _image_of(site):
    """As a snapshot of a running machine's disk would be."""
    site.edge.process.send_signal(signal.SIGSTOP)
    image = site.copy_to(f"{site.name}-image")
    site.edge.process.send_signal(signal.SIGCONT)
    return image
