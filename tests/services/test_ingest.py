import hashlib
import socket
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest
import zstandard

from pitlamp.model import Quality
from pitlamp.times import to_datetime
from pitlamp_services.database import connect
from pitlamp_services.ingest import inbox
from pitlamp_services.ingest.storing import store
from pitlamp_services.ingest.sweep import MOST_UNFINISHED_TRIES, sweep_one
from tests.support.batches import NOON, payload, sample, written_by_hand
from tests.support.processes import pitlamp


def values(db, table="samples"):
    return [row.value for row in db.execute(f"SELECT value FROM {table} ORDER BY time")]


def states(db):
    return [row.state for row in db.execute("SELECT state FROM inbox ORDER BY id")]


def test_a_batch_is_in_the_inbox_when_it_is_acknowledged(db, edge):
    content = written_by_hand()
    assert edge.post(content).json()["digest"] == hashlib.sha256(content).hexdigest()
    assert db.execute("SELECT payload, state FROM inbox").fetchall() == [(content, "waiting")]


def test_times_values_and_qualities_are_stored_exactly(db, edge, drain):
    edge.deliver(sample("p", 0, -0.1)._replace(time=1), sample("p", 0, None, Quality.BAD))
    drain()
    assert db.execute("SELECT time, value, quality FROM samples ORDER BY time").fetchall() == [
        (to_datetime(1), -0.1, 0),
        (to_datetime(NOON), None, 2),
    ]


def test_a_repeat_changes_nothing_before_or_after_storing(db, edge, drain):
    content = payload([sample("p", 1, 1)])
    first = edge.post(content).json()
    assert edge.post(content).json() == first
    drain()
    assert edge.post(content).json() == first
    assert (values(db), states(db)) == ([1], ["stored"])


def test_a_repeat_after_its_receipt_is_forgotten_is_still_stored_once(db, edge, drain):
    content = payload([sample("p", 1, 1)])
    edge.post(content)
    drain()
    edge.post(payload([sample("p", 2, 2)], sequence=2))
    db.execute("UPDATE inbox SET touched_at = now() - interval '3 days'")
    inbox.forget_old_receipts(db)
    assert states(db) == ["waiting"]

    edge.post(content)
    drain()
    assert (values(db), states(db)) == ([1, 2], ["stored", "stored"])


def test_a_sequence_number_with_other_content_is_not_acknowledged(edge):
    edge.post(payload([sample("p", 1, 1)]))
    response = edge.post(payload([sample("p", 2, 2)]))
    assert (response.status_code, response.json()["error"]) == (409, "sequence_reused")


def test_latest_goes_by_the_time_of_measurement(db, edge, drain):
    edge.deliver(sample("p", 20, 2))
    edge.deliver(sample("p", 10, 1))
    drain()
    assert (values(db), values(db, "latest_samples")) == ([1, 2], [2])


def test_workers_that_race_store_each_sample_once(db, database_url, edge):
    for second in range(30):
        names = Random(second).sample(range(40), 20)
        edge.deliver(*(sample(f"p{n}", second, second, asset=f"a{n % 7}") for n in names))

    def work(seed):
        with connect(database_url) as own:
            for inbox_id in Random(seed).sample(range(1, 31), 30):
                store(own, inbox_id)

    with ThreadPoolExecutor(4) as workers:
        list(workers.map(work, range(4)))
    assert states(db) == ["stored"] * 30
    assert values(db) == [second for second in range(30) for _ in range(20)]


def test_a_batch_that_cannot_be_stored_is_set_aside_shown_and_replayed(
    db, database_url, admin, edge, drain
):
    db.execute("ALTER TABLE samples ADD CONSTRAINT unlucky CHECK (value <> 13)")
    edge.deliver(sample("p", 1, 12), sample("p", 2, 13))
    edge.deliver(sample("p", 3, 14))
    drain()
    assert (values(db), states(db)) == ([14], ["set_aside", "stored"])

    def batches(*arguments):
        env = {"PITLAMP_DATABASE_URL": database_url}
        return pitlamp("admin", "batch", *arguments, env=env, check=False)

    assert "unlucky" in batches("list").stdout
    assert "could not be stored: 1" in admin.http.get("/").text
    assert batches("replay").returncode == 1

    db.execute("ALTER TABLE samples DROP CONSTRAINT unlucky")
    assert batches("replay", 1).returncode == 0
    assert (values(db), values(db, "latest_samples")) == ([12, 13, 14], [14])


def test_two_values_for_one_moment_are_never_settled_silently(db, edge, drain):
    edge.deliver(sample("p", 1, 1))
    edge.deliver(sample("p", 1, 2))
    drain()
    (aside,) = inbox.all_set_aside(db)
    assert "stored as 1.0, and this batch says 2.0" in aside.error


def test_the_servers_own_trouble_sets_nothing_aside(db, database_url, edge, drain):
    edge.deliver(sample("p", 1, 1))
    db.execute("SET lock_timeout = '10ms'")
    with connect(database_url) as other, other.transaction():
        other.execute("LOCK samples")
        for _ in range(2 * MOST_UNFINISHED_TRIES):
            assert sweep_one(db, older_than=0)
    drain()
    assert values(db) == [1]


def test_a_batch_that_keeps_killing_workers_is_set_aside(db, edge, drain):
    edge.deliver(sample("p", 1, 1))
    db.execute("UPDATE inbox SET unfinished_tries = %s", [MOST_UNFINISHED_TRIES])
    drain()
    assert "a worker died" in inbox.all_set_aside(db)[0].error


@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [
        (b"{}", 400, "not a batch"),
        (written_by_hand({"steps": [NOON, 0]}), 400, "rise strictly"),
        (b"PLB\x09...", 415, "version 9"),
        (b"PLB\x01" + zstandard.compress(bytes(2**25), 1), 413, "expands to more than 16,777,216"),
        (bytes(2**22 + 1), 413, "larger than 4,194,304"),
        ([bytes(2**20)] * 5, 413, "larger than 4,194,304"),
    ],
    ids=["no batch", "malformed", "later version", "bomb", "oversized", "oversized and chunked"],
)
def test_a_bad_batch_gets_a_4xx_that_names_the_cause(db, edge, content, status, cause):
    response = edge.post(iter(content) if isinstance(content, list) else content)
    assert response.status_code == status
    assert cause in response.json()["error_description"]
    assert states(db) == []


def test_an_oversized_batch_is_refused_before_it_is_sent(http, edge):
    head = (
        "POST /sync/v1/batches HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        f"Authorization: Bearer {edge.token}\r\nContent-Length: 9999999999\r\n\r\n"
    )
    with socket.create_connection((http.base_url.host, http.base_url.port)) as connection:
        connection.sendall(head.encode())
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_other_requests_have_a_small_limit(http):
    assert http.post("/sync/v1/enrol", json={"token": "x" * 70_000}).status_code == 413
    assert http.post("/sync/v1/token", data={"grant_type": "x" * 70_000}).status_code == 413
