"""A short campaign, and proof that its judge can fail. `make faults` runs the long one."""

import pytest

from tests.faults.campaign.judge import Judge
from tests.faults.campaign.running import campaign_in
from tests.faults.campaign.table import KINDS

pytestmark = pytest.mark.faults

QUICK = [
    "edge_killed",
    "api_killed",
    "worker_killed",
    "postgres_killed",
    "valkey_killed",
    "valkey_emptied",
    "acknowledgement_lost",
    "batch_repeated_late",
    "half_open",
    "captive_portal",
]


_A_HIGH_ALARM = "SELECT 1 FROM alarms WHERE code = 'High'"


def of(point):
    return f"point_id IN (SELECT id FROM points WHERE name = '{point}')"


def at(count):
    return f"time = (SELECT time FROM samples WHERE {of('Count')} AND value = {count})"


def tamperings(count, before_gap):
    """Each with the words that the judge must find for it."""
    high = "id = (SELECT min(id) FROM alarms WHERE code = 'High')"
    return [
        (f"DELETE FROM samples WHERE {at(count)}", "lost: 1 committed"),
        (f"DELETE FROM samples WHERE {at(before_gap)}", "lost: 1 committed"),
        (f"DELETE FROM samples WHERE {at(count)} AND {of('Level')}", "altered: the level"),
        (f"UPDATE samples SET value = 7 WHERE {at(count)} AND {of('Level')}", "altered: the level"),
        (f"UPDATE samples SET value = 0.5 WHERE {at(count)} AND {of('Count')}", "never sent"),
        (f"UPDATE samples SET time = time - interval '1 h' WHERE {at(count)}", "altered: the time"),
        (
            "INSERT INTO samples (time, value, point_id, quality)"
            f" SELECT time + interval '1 us', value, point_id, 0 FROM samples WHERE {at(count)}",
            "doubled",
        ),
        (f"DELETE FROM samples WHERE {of('online')} AND quality = 1", "outside any recorded gap"),
        (f"DELETE FROM samples WHERE {of('online')} AND quality = 0", "false gap"),
        (f"UPDATE alarms SET withdrawn_at = now() WHERE {high}", "wrong alarm"),
        (f"UPDATE alarms SET count = count + 1 WHERE {high}", "wrong alarm"),
        (f"UPDATE alarms SET raised_at = raised_at + interval '1 ms' WHERE {high}", "wrong alarm"),
        (f"UPDATE alarms SET cleared_at = raised_at WHERE {high}", "wrong alarm"),
        ("UPDATE inbox SET state = 'set_aside', error = 'a test', payload = ''", "set aside"),
    ]


def test_nothing_is_lost_doubled_or_altered_and_the_judge_would_notice(tmp_path):
    with campaign_in(tmp_path, seed=1, sites=1) as campaign:
        (site,) = campaign.sites
        campaign.suffer([kind for kind in KINDS if kind.name in QUICK])
        campaign.wait_for({"an alarm": lambda: campaign.centre.rows(_A_HIGH_ALARM)})
        (judge,) = campaign.finish()
        assert sorted(campaign.struck) == sorted(QUICK)

        ((gap_start, _),) = judge.gaps
        before_gap = max(count for time, count in judge.counts if time < gap_start)
        for statement, words in tamperings(judge.counts[1][1], before_gap):
            with campaign.snapshot() as db:
                assert db.execute(statement).rowcount, statement
                findings = Judge(db, site).findings(site.bus.count - 1)
            assert any(words in finding for finding in findings), (statement, findings)
