"""The ways in which wear may grow, each fitted by a Kalman filter and weighed by its fit.

Ages run from 0 to 1 here, and wear rises by about 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from math import copysign, erfc, exp, expm1, hypot, log, log1p, sqrt

from pitlamp.life.cleaning import Readings

Shape = Callable[[float], float]
"""Wear by age, from 0 at 0 to 1 at 1."""

_UNKNOWN = 1e8  # a variance that leaves the first level and rate to the readings
_NEGLIGIBLE = 2e-3
_CURVE_DOUBT = 0.05  # of the rise to come: the true curve lies between those that are tried


def _straight(age: float) -> float:
    return age


def _exponential(growth: float) -> Shape:
    return lambda age: expm1(min(growth * age, 100.0)) / expm1(growth)


def _power(exponent: float, head_start: float = 0.0) -> Shape:
    first, last = head_start**exponent, (1 + head_start) ** exponent
    return lambda age: float(((age + head_start) ** exponent - first) / (last - first))


def _knee(at: float, steeper: float) -> Shape:
    return lambda age: (min(age, at) + steeper * max(age - at, 0.0)) / (at + steeper * (1 - at))


_CURVES = [
    *map(_exponential, (0.3, 0.6, 1.0, 1.4, 1.8, 2.3, 2.9, 3.6, 4.5, 6.0)),
    *map(_exponential, (-0.2, -0.4, -0.6, -0.8, -1.0, -1.3, -1.7, -2.2, -3.0)),
    # Wear that slows is steepest at first, so it matters that it began before the first reading.
    *(_power(exponent, 0.03) for exponent in (0.3, 0.4, 0.5, 0.6, 0.7, 0.8)),
    *map(_power, (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)),
    *map(_power, (1.15, 1.3, 1.45, 1.6, 1.8, 2.0, 2.2, 2.4, 2.7, 3.0, 3.5, 4.0)),
]
_KNEES = [_knee(tenths / 10, steeper) for tenths in range(2, 10) for steeper in (1.7, 3, 6, 50)]
# Each with its prior weight.
_SHAPES = [
    (_straight, 0.33),
    *((curve, 0.55 / len(_CURVES)) for curve in _CURVES),
    *((knee, 0.12 / len(_KNEES)) for knee in _KNEES),
]
# Of the level and of the rate: the variance gained over the record, in those of one reading.
_WANDERS = [
    (0.0, 0.0, 0.4),
    *((level, 0.0, 0.07) for level in (3.0, 15.0, 75.0, 400.0, 4000.0)),
    *((0.0, rate, 0.05) for rate in (1e2, 1e3, 1e4, 1e5, 1e7)),
]


@dataclass(frozen=True)
class Trend:
    """One account of the readings, as it stands at the last of them."""

    shape: Shape
    level_wander: float
    rate_wander: float
    age: float
    level: float
    rate: float
    level_variance: float
    covariance: float
    rate_variance: float
    noise: float
    """The variance of one reading, which is the unit of all the others."""
    freedom: int
    log_likelihood: float

    def chance_past(self, limit: float, age: float) -> float:
        step = self.shape(age) - self.shape(self.age)
        wander = self.level_wander * (age - self.age)
        variance = (
            self.level_variance
            + 2 * step * self.covariance
            + step**2 * self.rate_variance
            + wander
            + self.rate_wander * step**3 / 3
        )
        rise = self.rate * step
        peak = self.level + rise + _excursion(wander * self.noise, rise)
        doubt = 0.0 if self.shape is _straight else _CURVE_DOUBT * rise
        spread = hypot(sqrt(variance * self.noise), doubt)
        score = normal_score((peak - limit) / spread, self.freedom)
        return erfc(-score / sqrt(2)) / 2


def likely_trends(readings: Readings) -> list[tuple[float, Trend]]:
    """Each after its weight."""
    scored = [(trend.log_likelihood + log(prior), trend) for prior, trend in _fits(readings)]
    best = max(score for score, _ in scored)
    kept = [
        (exp(score - best), trend) for score, trend in scored if score > best + log(_NEGLIGIBLE)
    ]
    total = sum(weight for weight, _ in kept)
    return [(weight / total, trend) for weight, trend in kept]


def normal_score(student: float, freedom: int) -> float:
    """The normal deviate about as rare as this Student's t (Wallace, 1959)."""
    size = sqrt(freedom * log1p(student * student / freedom))
    return copysign(size * (8 * freedom + 1) / (8 * freedom + 3), student)


def _excursion(variance: float, rise: float) -> float:
    """How far a random walk's highest point lies above its end: it meets a limit that early."""
    return variance / (2 * max(rise, 0.0) + 1.25 * sqrt(variance)) if variance else 0.0


def _fits(readings: Readings) -> Iterator[tuple[float, Trend]]:
    for (shape, shape_prior), (level, rate, wander_prior) in product(_SHAPES, _WANDERS):
        yield shape_prior * wander_prior, _filtered(readings, shape, level, rate)


def _filtered(readings: Readings, shape: Shape, level_wander: float, rate_wander: float) -> Trend:
    level = rate = covariance = misfit = spread = last_age = last_progress = 0.0
    level_variance = rate_variance = _UNKNOWN
    for age, value in readings:
        progress = shape(age)
        step = progress - last_progress
        level += rate * step
        level_variance += step * (2 * covariance + step * (rate_variance + rate_wander * step / 3))
        level_variance += level_wander * (age - last_age)
        covariance += step * (rate_variance + rate_wander * step / 2)
        rate_variance += rate_wander * step

        surprise, variance = value - level, level_variance + 1
        level += surprise * level_variance / variance
        rate += surprise * covariance / variance
        rate_variance -= covariance * covariance / variance
        covariance /= variance
        level_variance /= variance
        misfit += surprise * surprise / variance
        spread += log(variance)
        last_age, last_progress = age, progress

    freedom = len(readings) - 2
    return Trend(
        shape,
        level_wander,
        rate_wander,
        last_age,
        level,
        rate,
        level_variance,
        covariance,
        rate_variance,
        noise=misfit / freedom,
        freedom=freedom,
        log_likelihood=-(spread + freedom * log(misfit)) / 2,
    )
