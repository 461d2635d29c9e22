"""When wear will reach its limit, with an 80% interval."""

from collections.abc import Sequence
from math import isfinite, sqrt
from statistics import correlation, median
from typing import NamedTuple

from pitlamp.life.cleaning import Readings, one_for_each_age, thinned, without_spikes
from pitlamp.life.trends import Trend, likely_trends, normal_score

__all__ = ["Forecast", "forecast"]

_FEWEST_READINGS = 4
_CLEAR_RISE = 2.6  # standard deviations: plain noise does this once in 200 times
_CLEAR_RECENT_RISE = 3.2  # stricter, since it is a second look at the same readings
_LIKELY_TO_ARRIVE = 2 / 3
_HORIZONS = [1.5**power for power in range(-17, 18)]  # up to 1,000 lengths of the record


class Forecast(NamedTuple):
    remaining: float
    low: float
    high: float


_SPENT = Forecast(0.0, 0.0, 0.0)


def forecast(readings: Sequence[tuple[float, float]], limit: float) -> Forecast | None:
    """From (age, value) in any order, counted from the last age. None is "no trend yet".

    The side of the limit on which the readings begin is taken to be the healthy one.
    """
    finite = [(age, value) for age, value in readings if isfinite(age) and isfinite(value)]
    ordered = one_for_each_age(finite)
    if len(ordered) < 2 or not isfinite(limit):
        return None
    first_age = ordered[0][0]
    span = ordered[-1][0] - first_age
    if not isfinite(span):
        return None
    # Ages too near to tell apart would make slopes overflow.
    scaled = one_for_each_age(
        [(round((age - first_age) / span, 12), value) for age, value in ordered]
    )

    shares = _in_lengths_of_record(scaled, limit)
    if shares is None:
        return None
    result = Forecast(*(share * span for share in shares))
    return result if isfinite(result.high) else None


def _in_lengths_of_record(readings: Readings, limit: float) -> Forecast | None:
    trusted = without_spikes(thinned(readings))
    if not trusted:
        return None
    start = trusted[0][1]
    extent = max(abs(value - start) for _, value in trusted)
    if not 0 < extent < float("inf"):
        return _SPENT if start == limit else None
    scale = extent if limit >= _outset(trusted) else -extent
    wear = [(age, (value - start) / scale) for age, value in trusted]
    goal = (limit - start) / scale
    latest = [(value - start) / scale for _, value in readings[-9:]]

    if _has_stayed_past(wear, latest, goal):
        return _SPENT
    if not _is_rising(wear):
        return None
    result = _arrival(likely_trends(wear), goal)
    if result and latest[-1] >= goal and result.low == 0:
        return _SPENT
    return result


def _outset(readings: Readings) -> float:
    return median(value for _, value in readings[: 3 if len(readings) >= 30 else 1])


def _has_stayed_past(wear: Readings, latest: Sequence[float], goal: float) -> bool:
    """True of a sudden jump too, which is no trend."""
    enough = max(1, min(5, len(wear) // 4))
    return min(latest[-enough:]) >= goal


def _is_rising(wear: Readings) -> bool:
    recent = wear[-max(len(wear) // 4, 6) :]
    return _rise_score(wear) > _CLEAR_RISE or _rise_score(recent) > _CLEAR_RECENT_RISE


def _rise_score(wear: Readings) -> float:
    ages, values = zip(*wear, strict=True)
    if len(wear) < _FEWEST_READINGS or max(values) - min(values) < 1e-12:
        return 0.0
    fit, freedom = correlation(ages, values), len(wear) - 2
    return normal_score(fit * sqrt(freedom / max(1 - fit * fit, 1e-12)), freedom)


def _arrival(trends: list[tuple[float, Trend]], goal: float) -> Forecast | None:
    """Among the futures that do reach the limit, if most of them do."""
    outlooks = [(weight, trend, _likeliest_horizon(trend, goal)) for weight, trend in trends]

    def chance_within(horizon: float) -> float:
        return sum(
            weight * trend.chance_past(goal, 1 + min(horizon, likeliest))
            for weight, trend, likeliest in outlooks
        )

    ever = chance_within(_HORIZONS[-1])
    if not ever >= _LIKELY_TO_ARRIVE:
        return None

    def quantile(share: float) -> float:
        early, late = 0.0, _HORIZONS[-1]
        for _ in range(36):
            middle = (early + late) / 2
            early, late = (
                (middle, late) if chance_within(middle) < share * ever else (early, middle)
            )
        return early

    low, remaining, high = sorted(map(quantile, (0.1, 0.5, 0.9)))
    return Forecast(remaining, low, high)


def _likeliest_horizon(trend: Trend, goal: float) -> float:
    """A wandering trend may turn back later, but a limit once passed stays passed."""
    return max(_HORIZONS, key=lambda horizon: trend.chance_past(goal, 1 + horizon))
