"""A centre and a site's portal in this process: two databases, and the real messenger."""

from contextlib import contextmanager

import httpx2

from pitlamp.profiles.assets import SiteConfig
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, load_or_make_key
from pitlamp_edge.uplink.messenger import Messenger
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_services.commissioning import configurations
from pitlamp_services.database import connect, connection_pool, name_the_operator
from pitlamp_services.fleet import enrolment, registry
from pitlamp_services.ingest import inbox
from pitlamp_services.ingest.storing import store
from pitlamp_services.onsite import allowing, calling, intake
from pitlamp_services.settings import Settings
from pitlamp_services.web.listening import LOOPBACK, address_of, listen
from tests.support.batches import CLOCK, NOON, payload, received
from tests.support.people import Person
from tests.support.serving import serving

SITE_PASSWORD = "only for the pit's portal"


def configure(db, edge_id, *rules):
    profiles = {"p": {"version": 1, "points": [{"name": "A", "address": 0}]}}
    config = SiteConfig(
        version=1, profiles=profiles, assets=[{"unit": 1, "profile": "p", "rules": rules}]
    )
    with db.transaction():
        name_the_operator(db)
        configurations.push(db, edge_id, config, "")


class Side:
    def __init__(self, db, edge_id):
        self.db, self.edge_id, self._sequence = db, edge_id, 0

    def store(self, *samples, until):
        self._sequence += 1
        clock = CLOCK.model_copy(update={"wall": NOON + until * 10**6})
        content = payload(samples, self._sequence, clock)
        store(self.db, received(self.db, self.edge_id, content, clock))
        assert inbox.all_set_aside(self.db) == []
        self.db.execute("UPDATE edges SET clock_error = 0")  # the samples are old, not the clock

    def column(self, query, *values):
        return [row[0] for row in self.db.execute(query, values or None)]


class Pair:
    def __init__(self, centre, centre_url, site, intake_url, http, folder):
        self.centre, self.site, self.http = centre, site, http
        self._centre_url, self._folder, self._now = centre_url, folder, 0
        intake.expect_edge(site.db, site.edge_id, "local")
        self.to_portal = self._client(folder / "portal", intake_url, "local")
        self.enrol_pc(centre.edge_id)

    def enrol_pc(self, edge_id, name="pc", *, is_thrifty=False):
        token = enrolment.issue_token(self.centre.db, edge_id)
        self.to_centre = self._client(self._folder / name, self._centre_url, token)
        self.messenger = Messenger(self.to_centre, self.to_portal, is_thrifty=is_thrifty)

    def _client(self, folder, url, token):
        folder.mkdir(exist_ok=True)
        settings = UplinkSettings(url=url, enrolment_token=token)
        return Centre(settings, load_or_make_key(folder), EnrolmentFile(folder, "uplink"))

    def allow(self, edge_id=None):
        edge = registry.get_edge(self.centre.db, edge_id or self.centre.edge_id)
        allowing.allow(self.centre.db, edge, allowing.Terms(url=str(self.http.base_url)))

    def exchange(self, after=1000):
        self._now += after
        self.messenger.carry_if_due(self._now)

    def pass_for(self, person, issuer=None):
        path = f"/devices/{person.device_id}/passes"
        return (issuer or person).send("POST", path, edge_id=self.centre.edge_id)["link"]

    def tablet_of(self, person):
        tablet = Person(self.http, person.email, person.id)
        tablet.password = SITE_PASSWORD
        return tablet

    def signed_in(self, person):
        self.exchange()
        tablet = self.tablet_of(person)
        tablet.redeem(self.pass_for(person)).raise_for_status()
        tablet.sign_in().raise_for_status()
        return tablet


@contextmanager
def pair_of(centre, centre_url, site_database, waker, folder):
    settings = Settings(onsite=True)
    with (
        connect(site_database) as db,
        connection_pool(site_database, size=2) as pool,
        listen(LOOPBACK, 0) as private,
        intake.serving(private, settings, pool, waker),
        serving(site_database, waker, settings) as portal,
        httpx2.Client(base_url=portal.url, trust_env=False, timeout=60) as http,
    ):
        site = Side(db, calling.found_portal(db))
        yield Pair(centre, centre_url, site, address_of(private), http, folder)
