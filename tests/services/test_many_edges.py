"""Rounds of many edges' batches, and how edges are held back."""

import asyncio
from contextlib import closing
from uuid import uuid4

import pytest

from pitlamp_services.ingest import inbox, routes
from pitlamp_services.ingest.storing import store_a_round, store_all
from pitlamp_services.ingest.sweep import sweep_one
from pitlamp_services.settings import Settings
from tests.support.batches import CLOCK, sample
from tests.support.fleet_load import Caller, enrol_edges, sealed


@pytest.fixture
def settings():
    return Settings(batches_per_second=2)


@pytest.fixture
def send(db, http):
    tokens, epoch, sequences = enrol_edges(db, http, 3), uuid4(), iter(range(1, 999))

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

    monkeypatch.setattr(routes, "MOST_WAITING_SAMPLES", 12 * 300)
    status, problem = send(2, *many)
    assert (status, problem["error"], send(3, *many)[0]) == (429, "centre_busy", 200)
    store_a_round(db)
    assert send(2, *many)[0] == 200
