"""Files that are torn or corrupt, and room that runs out."""

import os
import time

from pitlamp_edge.spool.database import FILE_NAME as SPOOL
from tests.faults.campaign.kinds.waits import outage, restarted, seconds


def spool_torn(site, random):
    yield from _spool_damaged(site, random, _tear)


def spool_corrupt(site, random):
    yield from _spool_damaged(site, random, _overwrite)


def archive_torn(site, random):
    yield from _archive_damaged(site, random, _tear)


def archive_corrupt(site, random):
    yield from _archive_damaged(site, random, _overwrite)


def spool_at_its_cap(site, random):
    with outage(site):
        site.kill()
        site.configure(spool={"max_size": "256KiB"})
        site.link.is_cut = True
        has_dropped = site.edge.will_say("being dropped")
        site.edge.start()
        with site.bus.crowded():
            yield has_dropped
            yield seconds(random.uniform(0.5, 2))

        site.kill()
        site.configure()
        site.link.is_cut = False
        yield from restarted(site)


def edge_disk_full(site, random):
    """No outage is allowed for: samples must wait in memory."""
    yield from _full(site.disk, [site.edge.will_say("cannot write the spool")], random)
    yield site.flows()


def centre_disk_full(site, random):
    services = site.centre.api, site.centre.worker
    complaints = [each.will_say("No space left", "the database is away") for each in services]
    with site.bus.crowded():  # or tables may take long to need another page
        yield from _full(site.centre.disk, complaints, random)
    yield site.flows()


def _full(disk, complaints, random):
    def is_felt():
        disk.top_up()
        return any(has_complained() for has_complained in complaints)

    with disk.full():
        yield is_felt
        yield seconds(random.uniform(0, 1))


def _spool_damaged(site, random, damage):
    with outage(site):
        site.link.is_cut = True
        yield seconds(random.uniform(0, 1))
        site.kill()
        _damage_one(site, site.data_dir.glob(f"{SPOOL}*"), damage, random)
        site.link.is_cut = False
        yield from restarted(site)


def _archive_damaged(site, random, damage):
    folder = site.data_dir / "archive" / "bus"
    with outage(site):
        site.kill()
        site.witnessed.committed |= site.spooled_counts()
        _damage_one(
            site, folder.glob(random.choice(["*.journal", "manifest", "*"])), damage, random
        )
        damaged_at = time.time()
        yield from restarted(site)
    yield lambda: any(each.stat().st_mtime > damaged_at for each in folder.glob("*.journal"))


def _damage_one(site, files, damage, random):
    files = [each for each in sorted(files) if each.stat().st_size and each.name[-4:] != "-shm"]
    file = random.choice(files or sorted(site.data_dir.glob("archive/bus/*")))
    at = random.randrange(file.stat().st_size)
    site.edge.note(f"{file.name} is damaged at byte {at} of {file.stat().st_size}")
    damage(file, at, random)


def _tear(file, at, random):
    os.truncate(file, at)


def _overwrite(file, at, random):
    with file.open("r+b") as opened:
        opened.seek(at)
        opened.write(random.randbytes(random.choice([1, 512, 4096])))
