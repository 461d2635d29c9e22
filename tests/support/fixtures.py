import threading
from contextlib import closing
from functools import cache

import httpx2
import pytest
import uvicorn
from argon2 import PasswordHasher
from playwright.sync_api import expect, sync_playwright

from pitlamp_services.database import connect, connection_pool
from pitlamp_services.embedded.lease import lease
from pitlamp_services.embedded.valkey import Valkey
from pitlamp_services.fleet import enrolment, registry
from pitlamp_services.identity import passwords
from pitlamp_services.ingest.broker import Waker
from pitlamp_services.ingest.sweep import sweep_one
from pitlamp_services.settings import Settings
from pitlamp_services.web.app import create_app, equip
from pitlamp_services.web.header_limit import LimitedHeaders
from pitlamp_services.web.listening import LOOPBACK, address_of, listen
from tests.support import needs
from tests.support.batches import HandEdge
from tests.support.people import People
from tests.support.postgres import database_server
from tests.support.site import RunningCentre, Services
from tests.support.wire import Wire

_app_for = cache(create_app)  # its routes take longer to build than most tests to run


@pytest.fixture(scope="session")
def databases(tmp_path_factory):
    with database_server(tmp_path_factory.mktemp("database")) as databases:
        yield databases


@pytest.fixture(scope="session")
def template_database(databases):
    with databases.migrated_template() as name:
        yield name


@pytest.fixture
def database_name(databases, template_database):
    with databases.new(template_database) as name:
        yield name


@pytest.fixture
def database_url(databases, database_name):
    return databases.url(database_name)


@pytest.fixture
def db(database_url):
    with connect(database_url) as db:
        yield db


@pytest.fixture(scope="session")
def waker(tmp_path_factory):
    """Wakes nobody: tests that use it store their batches with `drain`."""
    server = Valkey(tmp_path_factory.mktemp("broker"))
    with lease(server):
        yield Waker(server.url)


@pytest.fixture
def settings():
    return Settings()


@pytest.fixture
def http(settings, database_url, waker):
    """A client of the real server, which runs in a thread."""
    with connection_pool(database_url, size=4) as pool, listen(LOOPBACK, 0) as listener:
        server = uvicorn.Server(
            uvicorn.Config(
                equip(_app_for(settings.trusted_proxies), settings, pool, waker),
                http=LimitedHeaders,
                log_config=None,
                lifespan="off",
                proxy_headers=False,
            )
        )
        thread = threading.Thread(target=server.run, args=([listener],))
        with httpx2.Client(base_url=address_of(listener), trust_env=False, timeout=60) as client:
            thread.start()
            yield client
        server.should_exit = server.force_exit = True
        thread.join()


@pytest.fixture
def quick_hashes(monkeypatch):
    """Still Argon2, at a cost that hundreds of sign-ins can afford."""
    monkeypatch.setattr(passwords, "_hasher", PasswordHasher(time_cost=1, memory_cost=64))


@pytest.fixture
def people(db, http, quick_hashes):
    registry.ensure_site(db, "Coal Ltd", "Pit")
    return People(db, http)


@pytest.fixture
def admin(people):
    return people.signed_in("manufacturer_admin")


@pytest.fixture
def drain(db):
    def store_all_that_waits():
        while sweep_one(db, older_than=0):
            pass

    return store_all_that_waits


@pytest.fixture
def edge_id(db):
    return registry.ensure_edge(db, registry.ensure_site(db, "Coal Ltd", "Pit"), "pc").id


@pytest.fixture
def edge(db, http, edge_id):
    edge = HandEdge(http)
    edge.enrol(enrolment.issue_token(db, edge_id)).raise_for_status()
    edge.sign_in().raise_for_status()
    return edge


@pytest.fixture
def services(tmp_path):
    services = Services(tmp_path)
    yield services
    services.end()


@pytest.fixture
def sweep_seconds():
    return 1


@pytest.fixture
def centre(services, db, quick_hashes, database_url, tmp_path, sweep_seconds):
    """`pitlamp serve` and `pitlamp worker`, with a Valkey of their own."""
    env = {
        "PITLAMP_DATA_DIR": str(tmp_path / "centre"),
        "PITLAMP_DATABASE_URL": database_url,
        "PITLAMP_SWEEP_SECONDS": str(sweep_seconds),
    }
    with closing(RunningCentre(services, env)) as centre:
        centre.administrator = People(db, centre.http).signed_in("manufacturer_admin")
        yield centre


@pytest.fixture
def wire(tmp_path):
    wire = Wire(tmp_path / "port")
    yield wire
    wire.unplug()


@pytest.fixture
def browser():
    chromium = needs.tool("chromium")
    with sync_playwright() as playwright:
        # Chromium must not look up or call any host but ours.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
        expect.set_options(timeout=60_000)
        yield playwright.chromium.launch(executable_path=chromium, args=[offline, "--disable-quic"])


@pytest.fixture
def page_of(browser, people):
    """A browser's page, in the session of a new person of a role."""

    def signed_in(*details, **named):
        client = people.signed_in(*details, **named).http
        url = str(client.base_url)
        context = browser.new_context(base_url=url)
        context.add_cookies(
            [{"name": n, "value": v, "url": url} for n, v in client.cookies.items()]
        )
        return context.new_page()

    return signed_in
