"""A large fleet's page, and how soon a change on the bus is in 200 open pages."""

import shutil
import threading
import time
from contextlib import suppress
from random import Random
from statistics import median, quantiles

import httpx2
from playwright.sync_api import sync_playwright

from pitlamp_services.database import connect
from pitlamp_services.portal.live import MOST_FOR_ONE_USER
from tests.benchmarks.own_centre import new_database, running_centre
from tests.support.browsing import Reader
from tests.support.frames import read
from tests.support.people import People
from tests.support.waiting import eventually
from tests.support.wire import Wire

SITES, OPEN_PAGES, CHANGES = 1000, 200, 60
FLEET = """
    INSERT INTO sites (organisation_id, name) SELECT 1, 'Site ' || n
        FROM generate_series(2, {sites}) AS n;
    INSERT INTO edges (site_id, name, current_at, last_contact_at)
        SELECT id, 'pc', now() + interval '1 hour', now() FROM sites WHERE name <> 'Pit';
    INSERT INTO assets (edge_id, name)
        SELECT id, 'Machine ' || n FROM edges, generate_series(1, 10) AS n WHERE site_id > 1;
    INSERT INTO lights SELECT id, now() - n * interval '1 day',
        (ARRAY['green', 'green', 'green', 'amber', 'red'])[1 + (id + n) % 5], ''
        FROM assets, generate_series(1, 20) AS n;
    ANALYZE;
"""
ARRIVAL = """value => new Promise((arrived) => {
    const look = () => [...document.querySelectorAll(".value")].some((each) => each.textContent ==
        value) && arrived();
    new MutationObserver(look).observe(document.body, { subtree: true, childList: true });
    look();
})"""


def p95(values):
    return quantiles(values, n=20)[-1]


def run(folder, scale):
    with (
        new_database(folder) as url,
        connect(url) as db,
        running_centre(folder, url) as (centre, services),
    ):
        uplink, people = centre.commission(), People(db, centre.http)
        centre.administrator = people.signed_in("manufacturer_admin")
        db.execute(FLEET.format(sites=SITES * scale))
        fleet_page(centre.administrator, SITES * scale)
        wire = Wire(folder / "port")
        services.edge(wire.link, [uplink])
        live_pages(centre, people, wire)


def fleet_page(person, sites):
    seconds = [
        person.http.get("/sites").raise_for_status().elapsed.total_seconds() for _ in range(40)
    ]
    print(
        f"the page of {sites:,} sites: median {1000 * median(seconds):.0f} ms,"
        f" p95 {1000 * p95(seconds):.0f} ms; the limit is 300"
    )


def live_pages(centre, people, wire):
    eventually(lambda: wire.send(read(1, 0, [1])) or len(centre.get("/sites/1/assets")) > 1)
    sent, delays, opened = {}, [], []

    def watch(person):
        shown = set()
        with (
            httpx2.Client(cookies=person.http.cookies, trust_env=False, timeout=60) as http,
            suppress(httpx2.HTTPError),
            http.stream("GET", f"{centre.url}/sites/1/live") as stream,
        ):
            opened.append(stream)
            for line in stream.iter_lines():
                for value in [v for v in list(sent)[-5:] if v not in shown and f">{v}<" in line]:
                    shown.add(value)
                    delays.append(time.perf_counter() - sent[value])

    for number in range(OPEN_PAGES - 1):
        if number % MOST_FOR_ONE_USER == 0:
            person = people.signed_in("manufacturer_admin")
        threading.Thread(target=watch, args=[person], daemon=True).start()
    eventually(lambda: len(opened) == OPEN_PAGES - 1)

    in_the_browser, random = [], Random(1)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = Reader(browser, f"{centre.url}/enrol#{people.invite('manufacturer_admin')[1]}").page
        page.goto("/sites/1")
        for value in range(1000, 1000 + CHANGES):
            time.sleep(random.uniform(0.1, 0.4))
            sent[value] = time.perf_counter()
            wire.send(read(1, 0, [value]))
            page.evaluate(ARRIVAL, str(value))
            in_the_browser.append(time.perf_counter() - sent[value])

    print(
        f"from the wire to Chromium, with {OPEN_PAGES} pages open:"
        f" p95 {p95(in_the_browser):.2f} s; the limit is 1 s"
    )
    print(f"to the other pages' streams: p95 {p95(delays):.2f} s, of {len(delays):,} arrivals")
