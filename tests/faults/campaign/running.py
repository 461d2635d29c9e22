"""Sets up a centre and its sites, lets faults loose on them, and calls the judge."""

import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, contextmanager
from random import Random

from psycopg import IsolationLevel

from pitlamp_services.database import connect, operator_database
from tests.faults.campaign.centre import Centre
from tests.faults.campaign.disk import Disk
from tests.faults.campaign.judge import Judge
from tests.faults.campaign.kinds.waits import seconds
from tests.faults.campaign.site import Site
from tests.faults.campaign.table import FAKETIME, MOUNTS, PARTS_OF_A_SITE

_PATIENCE_SECONDS = 180
"""Longer than the edge's timeout and its longest back-off together."""


@contextmanager
def campaign_in(folder, seed, needs=(), sites=2):
    random = Random(seed)
    with ExitStack() as stack:

        def kept(part):
            return stack.enter_context(closing(part))

        def disk(name):
            return kept(Disk(folder / name, can_fill=MOUNTS in needs))

        centre = kept(Centre(folder, disk("centre")))
        names = [f"site-{number + 1}" for number in range(sites)]
        all_sites = [kept(Site(n, folder, disk(n), centre, random.random())) for n in names]
        diary = stack.enter_context((folder / "faults.log").open("w", buffering=1))
        campaign = Campaign(centre, all_sites, random, diary)
        campaign.begin(can_fake_time=FAKETIME in needs)
        yield campaign


class Campaign:
    def __init__(self, centre, sites, random, diary):
        self.centre, self.sites, self.random = centre, sites, random
        self.struck = Counter()
        self._diary = diary

    @property
    def services(self):
        return [self.centre.api, self.centre.worker, *(site.edge for site in self.sites)]

    def begin(self, can_fake_time):
        with operator_database(self.centre.data_dir, create=True) as db:
            for site in self.sites:
                site.commission(db)
            self.centre.worker.says("the worker is starting")  # which then keeps the database
        self.centre.api.says("serving on")
        for site in self.sites:
            site.start(can_fake_time)
        self.wait_for({f"the start of {site.name}": site.flows() for site in self.sites})

    def suffer(self, kinds):
        """Returns when all of them are over."""
        queues = defaultdict(list)
        for kind in kinds:
            site = self.random.choice(self.sites)
            part = f"{kind.part} of {site.name}" if kind.part in PARTS_OF_A_SITE else kind.part
            queues[part].append((kind, site, Random(self.random.random())))
        alone = queues.pop("all", [])
        self._side_by_side({part: self._in_turn(part, queue) for part, queue in queues.items()})
        self._side_by_side({"all": self._in_turn("all", alone)})

    def checkpoint(self):
        return self._judged({site: site.bus.count for site in self.sites})

    def finish(self):
        for site in self.sites:
            site.bus.stop()
        return self._judged({site: site.bus.count - 1 for site in self.sites})

    @contextmanager
    def snapshot(self):
        with connect(self.centre.postgres.url) as db:
            db.isolation_level = IsolationLevel.REPEATABLE_READ
            with db.transaction(force_rollback=True):
                yield db

    def _judged(self, last_counts):
        self.wait_for(
            {
                f"count {last} of {site.name}": lambda s=site, n=last: s.newest_stored() >= n
                for site, last in last_counts.items()
            }
        )
        with self.snapshot() as db:
            judges = {site: Judge(db, site) for site in self.sites}
        findings = [
            f"{site.name}: {finding}"
            for site, judge in judges.items()
            for finding in judge.findings(last_counts[site])[:10]
        ]
        if findings:
            raise AssertionError("\n".join(findings))
        return list(judges.values())

    def _in_turn(self, part, queue):
        for kind, site, random in queue:
            # A delivery resets the edge's back-off, which would otherwise double with each fault.
            yield site.delivers()
            yield seconds(random.uniform(0, 0.25 if kind.part == "link" else 1))
            self._note(f"{part}: {kind.name} at count {site.bus.count} of {site.name}")
            yield from kind.strike(site, random)
            self._note(f"{part}: {kind.name} is over")
            self.struck[kind.name] += 1

    def wait_for(self, checks):
        self._side_by_side({name: _awaiting(check) for name, check in checks.items()})

    def _side_by_side(self, lanes):
        """Each lane is sent the result of its check, once that is true."""
        waits = dict.fromkeys(lanes, (None, None))
        while waits:
            for name, (check, has_expired) in list(waits.items()):
                result = check() if check else None
                if result or not check:
                    try:
                        waits[name] = lanes[name].send(result), seconds(_PATIENCE_SECONDS)
                    except StopIteration:
                        del waits[name]
                elif has_expired():
                    raise AssertionError(f"needs a human: no end to the wait for {name}")
            for service in self.services:
                service.supervise()
            time.sleep(0.04)

    def _note(self, words):
        print(time.strftime("%H:%M:%S", time.gmtime()), words, file=self._diary)


def _awaiting(check):
    yield check
