"""Two edges live the same life, and only one loses its old samples. They must go on agreeing.

On a server with TimescaleDB, the samples are in the columnstore meanwhile.
"""

from datetime import UTC, datetime
from random import Random

import pytest
from typer.testing import CliRunner

from pitlamp import batch
from pitlamp.errors import PitlampError
from pitlamp.evidence.examining import examine
from pitlamp.evidence.report import Period
from pitlamp.evidence.wording import as_text
from pitlamp.health.ratings import Bound, Part
from pitlamp.model import About, Quality
from pitlamp.profiles.profile import Profile
from pitlamp_services import admin
from pitlamp_services.audit import log as audit
from pitlamp_services.database import connect, name_the_operator
from pitlamp_services.evidence import reports
from pitlamp_services.health import backtest, life_rounds, lives, timelines
from pitlamp_services.health.following import Follower
from pitlamp_services.historian import horizons, importing, readings, retention
from pitlamp_services.historian.replacement import replace_history
from pitlamp_services.refusals import RefusalError
from pitlamp_services.trends import events, marks, rollups
from pitlamp_services.trends.trend import Wanted, trend_of
from tests.support.batches import CLOCK, EPOCH, NOON, sample
from tests.support.health import online, rule
from tests.support.judged_site import DAY, Site, at, configure
from tests.support.timescale import run_compression_job

pytestmark = pytest.mark.deploy

MIDNIGHT = -NOON // 10**6 % DAY
HORIZON = MIDNIGHT + 2 * DAY
END = MIDNIGHT + 36 * DAY
RULES = [rule("High", when="A > 5", fold_within=0)]
PARTS = [
    Part(name="Bearing", hours="Run", rated=9000),
    Part(name="Contactor", count="Run", rated=9000),
    Part(name="Brush", wear="A", limit=100),
]
ENVELOPE = Profile.model_construct(envelope=[Bound(name="Load", of="A", max="5")])


def setting(seconds, value, quality=Quality.GOOD):
    return sample("Limit", seconds, value, quality, None, About(is_writable=True))


def life_of_a_machine():
    """`B` is set once. The machine is offline over the first midnight."""
    random = Random(5)
    times = random.sample(range(100, HORIZON + 2 * DAY, 100), 120)
    samples = [
        *(online("unit-1", t, state) for t, state in ((0, 1), (9000, 0), (MIDNIGHT + 999, 1))),
        sample("B", 1, 42),
        *(setting(*each) for each in ((2, 10), (3, 11), (4, None, Quality.BAD), (HORIZON + 9, 12))),
        *(sample("A", t + 1, random.randrange(9)) for t in times[:80]),
        *(sample("Run", t + 2, n % 2) for n, t in enumerate(sorted(times[80:]))),
        *(sample("A", t, value) for t, value in ((HORIZON - 5, 8), (END - 9, 1), (END, 2))),
    ]
    return sorted(samples, key=lambda each: each.time)


class Twin(Site):
    def __init__(self, db, name):
        super().__init__(db, name, rules=RULES, parts=PARTS)
        samples = life_of_a_machine()
        self.deliver(*samples[:-2])
        self.deliver(*samples[-2:])
        query = "SELECT points.name, points.id, asset_id FROM points JOIN assets"
        rows = db.execute(f"{query} ON assets.id = asset_id AND edge_id = %s", [self.edge_id])
        rows = sorted(rows)
        self.points, self.asset_id = {row.name: row.id for row in rows}, rows[0].asset_id

    def trends(self):
        self.db.execute("UPDATE edges SET current_at = %s, clock_error = 0", [at(END + 60)])
        asset, ids = readings.get_asset(self.db, self.asset_id), list(self.points.values())
        periods = [(-DAY, END), (8000, DAY), (DAY, HORIZON + DAY), (HORIZON, HORIZON + 3000)]
        return [
            bucket and [round(number, 6) for number in bucket]
            for start, end in periods
            for lane in trend_of(
                self.db, asset, Wanted(point=ids, start=at(start), end=at(end), buckets=100)
            ).lanes
            for bucket in lane.buckets
        ]

    def lives(self):
        self.db.execute("UPDATE life_rounds SET due_at = now()")
        while life_rounds.count_next_edge(self.db):
            pass
        return {life.part: life for life in lives.lives_of(self.db, self.asset_id)}

    def use(self):
        return [round(life.used, 6) for life in self.lives().values()]

    def evidence(self, start, end):
        period = Period(start=at(start), end=at(end))
        basis = reports.basis_of(self.db, self.asset_id, period, ENVELOPE)
        return examine(basis, reports.rows_for(self.db, self.asset_id, basis))

    def findings(self):
        return self.evidence(HORIZON, END).model_dump(exclude={"basis"})

    def seconds_of(self, point, before=HORIZON):
        stored = readings.history(self.db, self.points[point], None, at(before), 999)
        return [(each.time - at(0)).total_seconds() for each in stored]

    def decode_again(self, start, end, *samples):
        with self.db.transaction():
            health, parts = Follower(self.db, self.edge_id), [batch.to_series(samples)]
            replaced = replace_history(self.db, self.edge_id, "bus", [(at(start), at(end))], parts)
            health.judge_again(NOON + start * 10**6)
        return replaced


def keep_from(db, seconds):
    retention.keep_for(db, (datetime.now(UTC) - at(seconds)).days)


def roll_up(db):
    rollups.catch_up(db, for_seconds=600)


@pytest.fixture
def twins(db):
    """The second is made too late for retention."""
    thinned = Twin(db, "thinned")
    roll_up(db)
    run_compression_job(db)
    keep_from(db, HORIZON)
    retention.catch_up(db, for_seconds=600)
    assert horizons.hold(db, thinned.asset_id) == at(HORIZON)
    whole = Twin(db, "whole")
    roll_up(db)
    return thinned, whole


def agree(thinned, whole):
    assert thinned.trends() == whole.trends()
    roll_up(whole.db)
    for aspect in (Twin.trends, Twin.history, Twin.use, Twin.findings):
        assert aspect(thinned) == aspect(whole)


def test_only_what_still_holds_is_left_and_everything_agrees_through_late_data(db, twins):
    thinned, whole = twins
    assert len(whole.seconds_of("A")) > 30
    left = {point: thinned.seconds_of(point) for point in ("A", "B", "Limit")}
    assert left == {"A": [HORIZON - 5], "B": [1], "Limit": [3, 4]}
    assert thinned.seconds_of("online") == whole.seconds_of("online")
    agree(*twins)

    for twin in twins:  # late, but after the horizon: everything is judged and counted again
        twin.deliver(sample("Run", HORIZON + 7, 1), sample("A", END - DAY, 9))
    agree(*twins)

    before = thinned.trends(), thinned.history(), thinned.use()
    thinned.deliver(*life_of_a_machine())  # as from a restored edge
    roll_up(db)
    assert (thinned.trends(), thinned.history(), thinned.use()) == before


def test_a_sample_from_behind_the_horizon_is_kept_and_counts_from_there_on(db, twins):
    thinned, _ = twins
    asset = readings.get_asset(db, thinned.asset_id)
    assert asset.samples_kept_from == at(HORIZON)

    def means_of_b(start, end):
        wanted = Wanted(point=[thinned.points["B"]], start=at(start), end=at(end), buckets=12)
        return [bucket[2] for bucket in trend_of(db, asset, wanted).lanes[0].buckets]

    thinned.deliver(sample("B", DAY, 43), sample("B", DAY + 1, 44))
    assert marks.mark_of(db, asset.id) == at(HORIZON)
    for _ in range(2):
        assert means_of_b(HORIZON - 7200, HORIZON + 7200) == [42] * 4 + [44] * 4
        assert means_of_b(HORIZON - 600, HORIZON - 590) == [42]  # widened to a rollup
        roll_up(db)

    keep_from(db, HORIZON + DAY)
    retention.catch_up(db, for_seconds=600)
    assert thinned.seconds_of("B") == [DAY, DAY + 1]  # no rollup has them
    assert thinned.seconds_of("A") == []


def test_evidence_and_the_rest_say_what_is_past_retention(db, twins, people):
    thinned, whole = twins
    across, after = thinned.evidence(0, END), whole.evidence(HORIZON, END)
    assert across.past_retention == Period(start=at(0), end=at(HORIZON))
    assert (across.gaps, across.seconds_covered) == ([], END - HORIZON)
    assert across.bounds[0].seconds_unknown == HORIZON
    assert across.bounds[0].excursions == after.bounds[0].excursions
    assert across.bounds[0].excursions[0].began_unseen
    assert [(change.before, change.after) for change in across.setting_changes] == [(11, 12)]

    behind = thinned.evidence(0, DAY)
    assert (behind.seconds_covered, behind.gaps, behind.bounds[0].seconds_inside) == (0, [], 0)
    assert "PAST RETENTION" in as_text(behind)
    assert "There is no gap" not in as_text(behind)

    log = events.search(db, thinned.asset_id, events.Search(kind=["setting", "online"])).events
    assert [(event.name, event.became) for event in log if event.kind == "setting"] == [
        ("Limit", "12")
    ]
    assert len(log) == 4
    page = people.signed_in("manufacturer_admin").http.get(f"/assets/{thinned.asset_id}/events")
    assert "Past retention" in page.text

    with pytest.raises(RefusalError, match="past retention"):
        draft = backtest.Draft(version=1, rules=RULES)
        backtest.backtest(db, thinned.asset_id, draft, timelines.Period(start=at(0)))
    with pytest.raises(PitlampError, match="past retention"), db.transaction():
        series = batch.to_series([sample("A", 55, 1)])
        capture = batch.Batch(epoch=EPOCH, sequence=1, clock=CLOCK, series=series)
        edge = db.execute("SELECT id FROM edges WHERE id = %s", [thinned.edge_id]).fetchone()
        importing._store(db, edge, iter([capture]))


def test_decoding_again_and_parts_across_the_horizon(db, twins):
    thinned, whole = twins
    with pytest.raises(PitlampError, match="past retention"):
        thinned.decode_again(0, DAY, online("unit-1", 0))

    def decoded(seconds):
        values = {"A": 3, "B": 42, "Run": 1}
        return [online("unit-1", seconds), *(sample(p, seconds, v) for p, v in values.items())]

    last = sample("A", HORIZON + 50, 7)
    assert thinned.decode_again(DAY, HORIZON + DAY, *decoded(DAY), last).start == at(HORIZON)
    whole.decode_again(HORIZON, HORIZON + DAY, *decoded(HORIZON), last)
    assert thinned.trends() == whole.trends()
    roll_up(db)
    for aspect in (Twin.trends, Twin.use, Twin.findings):
        assert aspect(thinned) == aspect(whole)

    def replace_bearing(twin, seconds):
        with db.transaction():
            name_the_operator(db)
            fitted = lives.PartReplacement(part="Bearing", replaced_at=at(seconds), already_used=5)
            lives.record_replacement(db, twin.asset_id, fitted)

    with pytest.raises(RefusalError, match="past retention"):
        replace_bearing(thinned, DAY)
    for twin in twins:
        replace_bearing(twin, HORIZON + 3600)
    keep_from(db, HORIZON + DAY)
    with connect(db.info.dsn) as reader, reader.transaction():
        horizons.hold(reader, whole.asset_id)
        assert [step.horizon for step in retention.steps(db)] == [at(HORIZON + DAY)]
    db.execute("UPDATE part_lives SET tally = NULL")
    assert thinned.use() == whole.use()
    assert not any(life.approximate_before for life in thinned.lives().values())

    changed = [Part(name=name, hours="Run > 0", rated=9000) for name in ("Bearing", "Seal")]
    for twin in twins:
        configure(db, twin.edge_id, RULES, changed)
    now, exact = thinned.lives(), whole.lives()
    assert now["Bearing"].used == pytest.approx(exact["Bearing"].used)
    assert now["Seal"].used < exact["Seal"].used
    assert [life.approximate_before for life in now.values()] == [at(HORIZON + DAY)] * 2


def test_nothing_goes_unless_it_is_set_rolled_up_and_judged_for_good(db, database_url):
    def command(*words):
        env = {"PITLAMP_DATABASE_URL": database_url}
        return CliRunner().invoke(admin.app, ["retention", *words], env=env, catch_exceptions=False)

    def horizons_reached():
        return [step.horizon for step in retention.steps(db)]

    twin = Twin(db, "pc")
    assert rollups.advance(db, twin.edge_id, twin.asset_id)
    assert horizons_reached() == []
    with pytest.raises(PitlampError, match="35 to"):
        retention.keep_for(db, 34)

    command("set", "--days", "35")
    assert horizons_reached() == [at(MIDNIGHT)]  # as far as the rollups go
    roll_up(db)
    with connect(database_url) as writer, writer.transaction():
        marks.move_back(writer, [twin.edge_id], {})
        assert horizons_reached() == []

    # The oldest state that the rules can go back to is from the fifth day.
    assert command("apply").stderr.count("unit-1: before") == 3
    assert horizons.hold(db, twin.asset_id) == at(HORIZON + DAY)

    retention.keep_for(db, None)
    assert [entry.detail for entry in audit.newest(db, 9, action="retention")] == [
        {"days": None, "days_before": 35},
        {"days": 35, "days_before": None},
    ]
    assert str(at(HORIZON + DAY).date()) in command("show").stdout
