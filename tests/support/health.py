"""Rules of every kind, and random lives of a bus for them to judge."""

from hypothesis import strategies as st

from pitlamp.health.rules import Rule
from pitlamp.model import About, Quality, Sample
from tests.support.batches import NOON


def rule(code, severity="amber", **keys):
    return Rule(code=code, severity=severity, explanation="Why", advice="What to do", **keys)


EVERY_KIND = [
    rule("High", when="A > 2 * B", until="A < B", on_delay=20, off_delay=30, fold_within=60),
    rule("Gated", "red", when="abs(A - B) >= 3", only_while="Run", fold_within=0),
    rule("Lost", when="missing(A) or stale", on_delay=10),
    rule("Starts", count={"of": "Run", "within": 200, "above": 1}, fold_within=10),
    rule("Long", time={"of": "A > 2", "within": 100, "above": 40}, fold_within=10),
    rule("Fast", change={"of": "A", "within": 120, "above": 2, "below": -3}, fold_within=10),
    rule("Stuck", stuck={"of": "B", "lasting": 90}, only_while="Run"),
    rule("Odd", unusual={"of": "A", "period": 60, "learn_for": 180, "fence": 0.5}),
]


def online(asset, seconds, value=1, quality=Quality.GOOD):
    about = None if asset == "bus" else About(source="bus")
    return Sample(asset, "online", NOON + round(seconds * 10**6), value, quality, about=about)


def random_samples(random, count, gaps=(1, 1, 5, 10, 10, 30, 100)):
    units = ["unit-1", "unit-2"]
    samples, seconds = [online(name, n) for n, name in enumerate(["bus", *units])], 3
    for _ in range(count):
        seconds += random.choice(gaps)
        asset, point = (
            random.choice(units),
            random.choice(["A", "A", "A", "B", "Run", "Run", "online"]),
        )
        time = NOON + seconds * 10**6
        if point == "online":
            state = random.choice([(1,), (1,), (1,), (0,), (0, Quality.STALE)])
            samples.append(online(random.choice([asset, asset, "bus"]), seconds, *state))
        elif random.random() < 0.05:
            samples.append(Sample(asset, point, time, None, Quality.BAD))
        else:
            samples.append(
                Sample(asset, point, time, float(random.randrange(2 if point == "Run" else 7)))
            )
    return samples


def cut_up(samples, random, pieces):
    cuts = sorted(random.sample(range(1, len(samples)), pieces - 1))
    return [samples[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]


SEEDS = st.integers(0, 2**32)
