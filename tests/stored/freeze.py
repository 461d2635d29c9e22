"""`python -m tests.stored.freeze NAME`: what today's Pitlamp stores, for later ones to open."""

import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import UUID

import httpx2
from cryptography.hazmat.primitives.asymmetric import ec
from joserfc.jwk import ECKey

from pitlamp.model import About, Quality
from pitlamp_edge.commands.journal import Entry, Journal
from pitlamp_edge.spool import database, records
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_services.database import connect, database_url
from pitlamp_services.fleet import registry
from pitlamp_services.ingest.storing import store
from pitlamp_services.settings import Settings
from pitlamp_services.trends import rollups
from tests.support.batches import CLOCK, NOON, payload, received, sample
from tests.support.frames import read
from tests.support.health import online, rule
from tests.support.onsite import configure
from tests.support.people import People
from tests.support.processes import pitlamp
from tests.support.serving import serving

SAMPLES = [
    online("unit-1", 0),
    sample("A", 1, 2.5)._replace(about=About(unit="°C")),
    sample("A", 2, 9),
    sample("Serial", 3, None, Quality.GOOD, "Nr. 7"),
    sample("A", 4, None, Quality.BAD),
    sample("A", 5, 1 / 3),
]
DEVICE_KEY = ECKey.import_key(ec.derive_private_key(7, ec.SECP256R1()))
EDGE_FILE = """\
version: 1
sources:
- {name: north, port: /dev/ttyUSB0, baud: 19200, assets: [{unit: 3, profile: drive}]}
archive: {max_size: 1 GiB}
uplinks: [{url: "https://pitlamp.example.com"}]
"""


def freeze_journal(folder, scratch):
    """A write was under way."""
    journal = Journal(scratch, has_centre=True)
    journal.begin(
        Entry(UUID(int=1), False, NOON, "engineer@example.org", "write", "unit-1", "A", "4")
    )
    with closing(sqlite3.connect(scratch / "commands.sqlite")) as live:
        live.execute("VACUUM INTO ?", [str(folder / "commands.sqlite")])


def freeze_spool(folder):
    """With one batch sealed, and the other samples still in records."""
    with closing(database.connect(folder)) as spool:
        keep_cursors(spool, ["centre"])
        records.append(spool, SAMPLES[:3], CLOCK)
        Outbox(spool, "centre").next_batch()
        records.append(spool, SAMPLES[3:], CLOCK)


def freeze_archive(folder, scratch):
    lines = [f"2026-05-28T20:26:4{n}Z {read(1, 0, [n, 9]).hex()}\n" for n in range(3)]
    (scratch / "capture.log").write_text("".join(lines))
    pitlamp("archive", "pack", scratch / "capture.log", folder / "archive")


def freeze_database(folder, scratch):
    """An alarm stands, and the batch that will clear it waits in the inbox."""
    with database_url(Settings(data_dir=scratch)) as url, connect(url) as db:
        edge_id = registry.ensure_edge(db, registry.ensure_site(db, "Coal Ltd", "Pit"), "pc").id
        configure(db, edge_id, rule("High", when="A > 5"))
        for sequence, part in enumerate((SAMPLES[:3], SAMPLES[3:]), 1):
            clock = CLOCK.model_copy(update={"wall": NOON + 3 * sequence * 10**6})
            content = payload(part, sequence, clock)
            inbox_id = received(db, edge_id, content, clock)
            if sequence == 1:
                store(db, inbox_id)
        roll_up_another_site(db)
        enrol_an_administrator(db, url)
        pitlamp("admin", "backup", folder / "centre.backup", "--data-dir", scratch)


def roll_up_another_site(db):
    edge_id = registry.ensure_edge(db, registry.ensure_site(db, "Coal Ltd", "Old"), "pc").id
    levels = [sample("Level", second, value) for second, value in ((-700, 2), (-600, 5), (-1, 0))]
    store(db, received(db, edge_id, payload([online("unit-1", -900), *levels]), CLOCK))
    rollups.catch_up(db, for_seconds=60)


def enrol_an_administrator(db, url):
    with serving(url, None) as server, httpx2.Client(base_url=server.url, trust_env=False) as http:
        person, link = People(db, http).invite("manufacturer_admin")
        person.key = DEVICE_KEY
        person.redeem(link).raise_for_status()


if __name__ == "__main__":
    (frozen := Path(__file__).parent / sys.argv[1]).mkdir()
    with TemporaryDirectory() as temporary:
        freeze_spool(frozen)
        freeze_journal(frozen, Path(temporary))
        (frozen / "edge.yaml").write_text(EDGE_FILE)
        freeze_archive(frozen, Path(temporary))
        freeze_database(frozen, Path(temporary) / "centre")
