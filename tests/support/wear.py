"""Wear whose end is known: simulated, and two real batteries."""

from bisect import bisect_left
from itertools import accumulate
from math import expm1
from random import Random

BATTERY_LIMIT = 1.4
BATTERY_LIVES = {"battery_B0005.csv": 125, "battery_B0006.csv": 109}
_STEPS = 1000  # in a nominal life


def _along(curve, steps=_STEPS + 1):
    return [curve(step / _STEPS) for step in range(steps)]


def _linear(random):
    return _along(lambda age: age)


def _accelerating(random):
    growth, exponent = random.uniform(1, 4), random.uniform(1.3, 3)
    return _along(
        random.choice([lambda age: expm1(growth * age) / expm1(growth), lambda age: age**exponent])
    )


def _decelerating(random):
    decay, exponent = random.uniform(0.5, 1.5), random.uniform(0.4, 0.8)
    return _along(
        random.choice([lambda age: expm1(-decay * age) / expm1(-decay), lambda age: age**exponent])
    )


def _knee(random):
    knee, steeper = random.uniform(0.2, 0.7), random.uniform(1, 4)
    return _along(lambda age: (age + steeper * max(0, age - knee)) / (1 + steeper * (1 - knee)))


def _drifting(random):
    wander = random.uniform(0.05, 0.2) / _STEPS**0.5
    return list(accumulate(random.gauss(1 / _STEPS, wander) for _ in range(4 * _STEPS)))


FAMILIES = {
    "linear": _linear,
    "accelerating": _accelerating,
    "decelerating": _decelerating,
    "knee": _knee,
    "drifting": _drifting,
}


def simulated(family, seed, outliers=0.0):
    """Readings to 50-90% of life, at even or uneven ages, their limit, and the life left."""
    random = Random(f"{family} {seed}")
    path = FAMILIES[family](random)
    life = bisect_left(list(accumulate(path, max)), 1 - 1e-9)
    now, count = int(life * random.uniform(0.5, 0.9)), random.choice([20, 50, 120])
    if random.random() < 0.5:
        steps = [now * each // count for each in range(1, count + 1)]
    else:
        steps = [*sorted(random.sample(range(now), count - 1)), now]

    noise, hours = random.choice([0.005, 0.015, 0.04]), 10 ** random.uniform(-6, 6)
    scale = random.choice([-1, 1]) * 10 ** random.uniform(-9, 9)

    def reading(step):
        spike = random.uniform(-1, 1) * (random.random() < outliers)
        return step * hours, (3 + path[step] + random.gauss(0, noise) + spike) * scale

    return [reading(step) for step in steps], 4 * scale, (life - now) * hours


def flat(seed):
    random = Random(seed)
    return [(age, random.gauss(5, 0.2)) for age in range(random.choice([8, 20, 50, 120]))]


def battery_cases(path):
    """Readings to 50, 60, 70, 80 and 90% of life, each with the cycles left."""
    life = BATTERY_LIVES[path.name]
    readings = [tuple(map(float, line.split(","))) for line in path.read_text().split()[1:]]
    for tenths in range(5, 10):
        seen = life * tenths // 10
        yield readings[:seen], life - seen
