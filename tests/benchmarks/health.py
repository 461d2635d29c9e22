"""What rules cost, how soon they raise an alarm, and what `unusual` finds in a real machine."""

import csv
import math
import time
from contextlib import closing, nullcontext
from datetime import UTC, datetime
from itertools import count, product
from random import Random
from statistics import mean, median, pstdev
from unittest.mock import patch

from pitlamp import batch
from pitlamp.health.engine import Engine
from pitlamp.health.state import EdgeState
from pitlamp.health.watching import Rulebook
from pitlamp.model import Sample
from pitlamp.profiles.assets import SiteConfig
from pitlamp.times import from_datetime
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import connect, name_the_operator
from pitlamp_services.fleet import registry
from pitlamp_services.ingest import inbox, storing
from tests.support.batches import CLOCK, payload, received, sample
from tests.support.frames import read
from tests.support.health import online, rule
from tests.support.needs import PUBLIC_DATA
from tests.support.postgres import database_server
from tests.support.site import RunningCentre, Services
from tests.support.waiting import eventually
from tests.support.wire import Wire

EDGES, ASSETS, POINTS = 10, 10, 10
LIMITS = [
    rule(f"Limit {n}", when=f"P{n} > 1.1 * Nominal", only_while="Run", on_delay=10)
    for n in range(POINTS)
]
MIXED = [
    *LIMITS[:7],
    rule("Starts", count={"of": "Run", "within": "1h", "above": 10}),
    rule("Long", time={"of": "P8 > Nominal", "within": "1h", "above": "10min"}),
    rule("Fast", change={"of": "P9", "within": "10min", "above": 50}),
]
# Labelled by Numenta, for their anomaly benchmark NAB.
WINDOWS = [
    ("2013-12-10 06:25", "2013-12-12 05:35"),
    ("2013-12-15 17:50", "2013-12-17 17:00"),
    ("2014-01-27 14:20", "2014-01-29 13:30"),
    ("2014-02-07 14:55", "2014-02-09 14:05"),
]


def run(folder, scale):
    """At ten times the usual size, there are 10,000 rules."""
    unusual_beside_three_sigma()
    with database_server(folder) as databases, databases.migrated_template() as template:
        for size, rounds in ((10_000, 2), (100, 5)):
            with databases.new(template) as database, connect(databases.url(database)) as db:
                rates = samples_a_second(db, EDGES * scale, size, rounds)
            for name, rate in rates.items():
                cost = 1 - rate / rates["no engine"]
                print(f"batches of {size:,}, {name}: {rate:,.0f} samples/s, {cost:.0%} less")
        with databases.new(template) as database:
            latency(folder, databases.url(database))


def edges_with(db, how_many, name, rules):
    points = [
        {"name": name, "address": 0}
        for name in ("Run", "Nominal", *(f"P{n}" for n in range(POINTS)))
    ]
    config = SiteConfig(
        version=1,
        profiles={"p": {"version": 1, "points": points, "rules": rules}},
        assets=[{"unit": unit, "profile": "p"} for unit in range(ASSETS)],
    )
    with db.transaction():
        name_the_operator(db)
        site = registry.ensure_site(db, "Coal Ltd", "Pit")
        ids = [registry.ensure_edge(db, site, f"{name} {n}").id for n in range(how_many)]
        for edge_id in ids:
            configurations.push(db, edge_id, config, "")
    return ids


def samples_a_second(db, of_each_kind, size, rounds):
    """The three kinds of edge take turns, so that a busy spell hits each alike."""
    random, seconds = Random(1), count(1)
    first = [online(f"unit-{unit}", 0) for unit in range(ASSETS)]
    settings = {"Run": 1.0, "Nominal": 100.0} | {f"P{n}": 80.0 for n in range(POINTS)}
    first += [
        sample(p, 0.5, v, asset=f"unit-{u}") for u in range(ASSETS) for p, v in settings.items()
    ]

    def changes():
        times = [next(seconds) for _ in range(size // ASSETS // POINTS)]
        return [
            sample(
                f"P{n}", t, round(80 + 9 * math.sin(t / 50) + random.random(), 1), asset=f"unit-{u}"
            )
            for t in times
            for u in range(ASSETS)
            for n in range(POINTS)
        ]

    kinds = {"no engine": [], "limits": LIMITS, "mixed": MIXED}
    edges = {name: edges_with(db, of_each_kind, name, rules) for name, rules in kinds.items()}
    spent = {name: [] for name in kinds}
    for sequence, samples in enumerate([first, *(changes() for _ in range(rounds))], 1):
        clock = CLOCK.model_copy(update={"wall": samples[-1].time})
        content = payload(samples, sequence, clock)
        for at, name in product(range(of_each_kind), kinds):
            inbox_id = received(db, edges[name][at], content, clock)
            with (
                patch.object(storing, "Follower", NoEngine)
                if name == "no engine"
                else nullcontext()
            ):
                start = time.perf_counter()
                storing.store(db, inbox_id)
                spent[name].append(time.perf_counter() - start)
    assert inbox.all_set_aside(db) == []
    return {name: size / median(seconds[of_each_kind:]) for name, seconds in spent.items()}


class NoEngine:
    @classmethod
    def of_edges(cls, _, edge_ids):
        return dict.fromkeys(edge_ids, cls())

    def follow(self, *_):
        pass

    save_all = staticmethod(lambda *_: None)


def latency(folder, url):
    services, wire, delays = Services(folder), Wire(folder / "port"), []
    env = {"PITLAMP_DATA_DIR": str(folder / "centre"), "PITLAMP_DATABASE_URL": url}
    with closing(RunningCentre(services, env)) as centre, connect(url) as db:
        services.edge(
            wire.link, [centre.commission()], assets=[{"unit": 1, "profile": "protection-unit"}]
        )

        def tell(is_tripped):
            wire.send(read(1, 0, [1 | is_tripped << 4, 0]))
            start, query = time.perf_counter(), "SELECT FROM alarms WHERE cleared_at IS NULL"
            while len(db.execute(query).fetchall()) != is_tripped:
                time.sleep(0.005)
            return time.perf_counter() - start

        eventually(lambda: tell(False) and db.execute("SELECT FROM lights").fetchall())
        for _ in range(30):
            time.sleep(Random().random() / 2)
            delays.append(tell(True))
            tell(False)
        for service in services.started:
            service.stop()
    print(
        f"from the wire to an alarm: median {median(delays):.2f} s,"
        f" worst of 30 {max(delays):.2f} s; the limit is 2 s"
    )


def unusual_beside_three_sigma():
    def moment(text):
        return from_datetime(datetime.fromisoformat(text).replace(tzinfo=UTC))

    with (PUBLIC_DATA / "life/machine_temperature.csv").open() as file:
        readings = sorted(
            {moment(row["timestamp"]): float(row["value"]) for row in csv.DictReader(file)}.items()
        )
    samples = [
        Sample("m", "online", readings[0][0], 1),
        *(Sample("m", "T", *each) for each in readings),
    ]
    windows = [tuple(map(moment, window)) for window in WINDOWS]

    def three_sigma(values):
        return {"when": f"abs(T - {mean(values)}) > {3 * pstdev(values)}"}

    values = [value for _, value in readings]
    for name, keys in {
        "unusual, with its defaults": {"unusual": {"of": "T"}},
        "three sigma of the first three days": three_sigma(values[: 3 * 288]),
        "three sigma of all, in hindsight": three_sigma(values),
    }.items():
        rulebook = Rulebook([rule("R", **keys)])
        changes = Engine(EdgeState(1), lambda *_, it=rulebook: it, None).advance(
            batch.to_series(samples), 0
        )
        spans = [
            (c.episode.raised_at, c.episode.cleared_at or readings[-1][0])
            for c in changes.alarms.values()
        ]
        found = sum(any(a <= end and start <= b for a, b in spans) for start, end in windows)
        false = sum(not any(a <= end and start <= b for start, end in windows) for a, b in spans)
        print(f"{name}: {found} of {len(windows)} windows, {false} false alarms")
