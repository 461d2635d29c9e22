"""Rounds of many edges' batches, and how edges are held back."""

import asyncio
import resource
from collections import Counter
from contextlib import closing
from random import Random
from uuid import uuid4

import pytest
from psycopg.errors import CheckViolation

from pitlamp import sync
from pitlamp.model import Sample
from pitlamp.sync import Acknowledgement
from pitlamp.times import SECOND, to_datetime
from pitlamp_edge.clock import wall_time
from pitlamp_services.database import connection_pool
from pitlamp_services.historian import writing
from pitlamp_services.ingest import admitting, inbox
from pitlamp_services.ingest.delivery import Delivery
from pitlamp_services.ingest.reception import Reception
from pitlamp_services.ingest.storing import store_a_round, store_all
from pitlamp_services.ingest.sweep import sweep_one
from pitlamp_services.ingest.waiting_room import Appointments
from pitlamp_services.refusals import RefusalError
from pitlamp_services.settings import Settings
from pitlamp_services.trends import rollups
from tests.support.batches import CLOCK, payload, sample
from tests.support.fleet_load import Caller, enrol_edges, sealed
from tests.support.waiting import eventually


@pytest.fixture
def settings():
    return Settings(batches_per_second=2)


@pytest.fixture
def send(db, http):
    tokens, epoch, sequences = enrol_edges(db, 3), uuid4(), iter(range(1, 999))

    async def post(edge_id, samples, backlog):
        with closing(Caller(http.base_url.port, tokens[edge_id])) as caller:
            payload = sealed(samples, epoch, next(sequences), CLOCK)
            headers = {"Pitlamp_Clock": CLOCK.model_dump_json()}
            status = f'{{"backlog": {backlog}}}'
            return await caller.post("/sync/v1/batches", payload, Pitlamp_Status=status, **headers)

    return lambda edge_id, *samples, backlog=0: asyncio.run(post(edge_id, samples, backlog))


def stored(db):
    query = """
        SELECT edge_id, array_agg(value::float8 ORDER BY time) FROM samples
        JOIN points ON points.id = point_id JOIN assets ON assets.id = asset_id GROUP BY edge_id
    """
    return dict(db.execute(query).fetchall())


def test_a_round_takes_one_batch_of_each_edge_however_many_another_has(db, send):
    for second in range(5):
        send(1, sample("p", second, 10 + second))
    send(2, sample("p", 0, 20))
    send(3, sample("p", 0, 30), sample("q", 1, 31))

    assert sorted(store_a_round(db)) == [1, 1, 2]
    assert stored(db) == {1: [10], 2: [20], 3: [30, 31]}
    store_all(db, lambda: False)
    assert stored(db)[1] == [10, 11, 12, 13, 14]


def test_backlogs_do_not_keep_a_live_edge_out_of_a_round(db, send, monkeypatch):
    monkeypatch.setattr(inbox, "_SAMPLES_A_ROUND", 1500)
    for edge_id in (1, 2):
        send(edge_id, *(sample("p", second, 1) for second in range(2000)))
    send(3, sample("p", 0, 30))
    assert sorted(store_a_round(db)) == [1, 2000]


def test_a_bad_batch_or_a_late_one_costs_the_others_in_its_round_nothing(db, send):
    db.execute("ALTER TABLE samples ADD CONSTRAINT unlucky CHECK (value <> 13)")
    for edge_id, value in ((1, 12), (2, 13), (3, 14)):
        send(edge_id, sample("p", 10, value))
    store_a_round(db)
    assert [each.site for each in inbox.all_set_aside(db)] == ["Pit 1"]

    send(1, sample("p", 5, 11))
    send(3, sample("p", 20, 15))
    store_a_round(db)
    assert stored(db) == {1: [11, 12], 3: [14, 15]}


def test_a_round_that_killed_its_worker_is_left_to_the_sweep(db, send):
    for edge_id in (1, 2):
        send(edge_id, sample("p", 0, edge_id))
    assert len(inbox.claim_a_round(db)) == 2

    assert store_a_round(db) == []
    assert sweep_one(db, older_than=0)
    assert stored(db) == {1: [1]}


def test_edges_are_slowed_by_the_fleets_size_and_their_own_queue(db, send, monkeypatch):
    db.execute("UPDATE edges SET last_contact_at = now()")
    many = [sample("p", second, 1) for second in range(300)]
    assert send(1, many[0])[1]["wait_seconds"] == 1.5
    waits = [send(2, *many, backlog=9999)[1]["wait_seconds"] for _ in range(12)]
    assert waits == [0] * 9 + [0.25, 0.5, 0.75]

    monkeypatch.setattr(admitting, "MOST_WAITING_SAMPLES", 12 * 300)
    status, problem = send(2, *many)
    assert (status, problem["error"], send(3, *many)[0]) == (429, "centre_busy", 200)
    store_a_round(db)
    assert send(2, *many)[0] == 200


def test_a_site_whose_page_is_open_is_not_slowed_by_the_fleet(db, send, admin):
    def wait_of(edge_id):
        answer = send(edge_id, sample("p", 0, 1))[1]
        store_a_round(db)
        return answer["wait_seconds"]

    db.execute("UPDATE edges SET last_contact_at = now()")
    [(site_id,)] = db.execute("SELECT site_id FROM edges WHERE id = 1")
    with admin.http.stream("GET", f"/sites/{site_id}/live") as events:
        lines = events.iter_lines()
        assert any(line.startswith("data:") for line in lines)
        assert (wait_of(1), wait_of(2) > 0) == (0, True)
    eventually(lambda: wait_of(1) > 0)


@pytest.fixture
def reception(db, database_url, waker):
    enrol_edges(db, 4)
    with connection_pool(database_url, size=4) as pool:
        yield Reception(pool, waker, 250)


@pytest.fixture
def take_together(reception):
    """Gives each delivery's answer, or its refusal's code."""

    async def take(delivery):
        try:
            return await reception.take(delivery)
        except RefusalError as refusal:
            return refusal.code

    async def take_all(deliveries):
        return await asyncio.gather(*map(take, deliveries))

    return lambda *deliveries: asyncio.run(take_all(deliveries))


def delivery(edge_id, value, sequence=1, after=None):
    content = payload([sample("p", sequence, value)], sequence)
    return Delivery(edge_id, content, CLOCK, after=after)


def test_batches_that_arrive_together_each_get_their_own_answer(db, take_together):
    take_together(delivery(2, 20))
    answers = take_together(
        delivery(1, 10),
        Delivery(1, b"not a batch", CLOCK),
        delivery(2, 21),
        delivery(3, 30, after="abc"),
        delivery(4, 40, after=sync.NO_MARK),
        delivery(4, 40, after=sync.NO_MARK),
        delivery(1, 11, sequence=2),
    )

    first, malformed, reused, out_of_step, new, repeated, second = answers
    assert (malformed, reused) == ("malformed_batch", "sequence_reused")
    assert out_of_step.error == "out_of_step"
    assert [each.sequence for each in (first, new, repeated, second)] == [1, 1, 1, 2]
    store_all(db, lambda: False)
    assert stored(db) == {1: [10, 11], 2: [20], 4: [40]}


def test_a_batch_that_cannot_be_taken_costs_the_others_in_its_group_nothing(db, reception):
    db.execute("ALTER TABLE inbox ADD CONSTRAINT unlucky CHECK (edge_id <> 2)")

    async def take_all():
        takings = (reception.take(delivery(edge_id, edge_id)) for edge_id in (1, 2, 3))
        return await asyncio.gather(*takings, return_exceptions=True)

    answers = asyncio.run(take_all())
    assert list(map(type, answers)) == [Acknowledgement, CheckViolation, Acknowledgement]


def test_an_edge_whose_row_is_held_keeps_no_other_waiting(db, reception):
    async def take_both():
        with db.transaction():
            db.execute("SELECT FROM edges WHERE id = 1 FOR NO KEY UPDATE")
            held = asyncio.create_task(reception.take(delivery(1, 10)))
            await asyncio.sleep(0)
            await reception.take(delivery(2, 20))
            assert not held.done()
        await held

    asyncio.run(take_both())
    store_all(db, lambda: False)
    assert stored(db) == {1: [10], 2: [20]}


def test_large_batches_beyond_the_queue_are_refused_and_small_ones_are_not(
    db, database_url, waker, monkeypatch
):
    monkeypatch.setattr("pitlamp_services.ingest.reception.MOST_QUEUED", 1)
    enrol_edges(db, 3)
    random = Random(1)
    large = payload([sample("p", second, random.random()) for second in range(2000)])

    async def take_all(reception):
        deliveries = Delivery(1, large, CLOCK), Delivery(2, large, CLOCK), delivery(3, 30)
        with db.transaction():
            db.execute("SELECT FROM edges WHERE id = 1 FOR NO KEY UPDATE")
            queued, *others = (asyncio.create_task(reception.take(each)) for each in deliveries)
            refused, small = await asyncio.gather(*others, return_exceptions=True)
        return await queued, refused, small

    with connection_pool(database_url, size=4) as pool:
        queued, refused, small = asyncio.run(take_all(Reception(pool, waker, 250)))
    assert (queued.sequence, refused.code, small.sequence) == (1, "centre_busy", 1)


def test_small_batches_beyond_their_queue_are_told_when_to_come_back(
    db, database_url, waker, monkeypatch
):
    monkeypatch.setattr("pitlamp_services.ingest.reception.MOST_QUEUED_SMALL", 2)
    enrol_edges(db, 3)

    async def take_all(reception):
        takings = (reception.take(delivery(edge_id, edge_id)) for edge_id in (1, 2, 3))
        answers = await asyncio.gather(*takings, return_exceptions=True)
        return *answers, await reception.take(delivery(3, 3))

    with connection_pool(database_url, size=4) as pool:
        *_, refused, later = asyncio.run(take_all(Reception(pool, waker, 250)))
    assert (refused.code, refused.retry_after, later.sequence) == ("centre_busy", 1, 1)


def test_a_crowd_is_asked_back_forty_a_second_and_within_two_minutes():
    appointments = Appointments()
    waits = Counter(appointments.seconds_to_the_next(1000.0) for _ in range(10_000))
    assert sorted(waits) == list(range(1, 121))
    assert all(39 <= waits[second] <= 41 for second in range(1, 120))
    assert appointments.seconds_to_the_next(1120.0) == 1


def test_rollups_hurry_for_a_backlog_and_take_only_their_share_for_the_routine(db, send):
    now = wall_time()
    for edge_id, minutes in ((1, 45), (2, 44), (3, 3 * 24 * 60)):
        times = range(now - minutes * 60 * SECOND, now, 600 * SECOND)
        send(edge_id, *(Sample("unit-1", "p", time, 1) for time in times))
    store_all(db, lambda: False)
    db.execute(
        "INSERT INTO rollup_marks SELECT id, now() - interval '30 days' * edge_id FROM assets"
    )

    def done():
        query = (
            "SELECT edge_id FROM rollup_marks JOIN assets ON id = asset_id WHERE right_until > %s"
        )
        return {row.edge_id for row in db.execute(query, [to_datetime(now) - rollups.LAG])}

    assert rollups.catch_up(db, 0, rollups.LAG)
    assert done() == set()
    for so_far in ({2}, {1, 2}, {1, 2, 3}):
        assert not rollups.catch_up(db, 600, rollups.LAG, routine_share=0)
        assert done() == so_far


def test_a_batch_that_gives_an_edge_too_many_points_is_set_aside(db, send, monkeypatch):
    monkeypatch.setattr(writing, "MOST_POINTS", 2)
    send(1, sample("p", 0, 10), sample("q", 1, 11), sample("r", 2, 12))
    send(2, sample("p", 0, 20), sample("q", 1, 21))
    store_all(db, lambda: False)

    assert stored(db) == {2: [20, 21]}
    assert "more than 2 points" in inbox.all_set_aside(db)[0].error


def test_a_server_is_not_held_to_the_open_files_of_its_shell(services, database_url, tmp_path):
    env = {"PITLAMP_DATABASE_URL": database_url, "PITLAMP_DATA_DIR": str(tmp_path / "centre")}
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1000, before[1]))
    try:
        server = services.start("serve", "--port=0", env=env)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
    server.says("serving on")
    assert resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE) == (before[1], before[1])
