"""How near `life` comes to the end of two real batteries, and of simulated wear."""

from itertools import product
from statistics import linear_regression, mean, median

from pitlamp.life.wear import forecast
from tests.support import wear
from tests.support.needs import PUBLIC_DATA

HISTORIES = 10
"""Of each family. There are ten times as many of flat noise."""


def run(folder, scale):
    if scale == 1:  # real data has only one size
        _batteries()
    _simulations(HISTORIES * scale)


def _straight_line(readings, limit):
    slope, intercept = linear_regression(*zip(*readings, strict=True))
    return (limit - intercept) / slope - readings[-1][0]


def _batteries():
    paths = [PUBLIC_DATA / "life" / name for name in wear.BATTERY_LIVES]
    if not all(path.exists() for path in paths):
        print("the public test data has no batteries")
        return
    results = []
    for path in paths:
        for readings, left in wear.battery_cases(path):
            remaining, low, high = forecast(readings, wear.BATTERY_LIMIT)
            line = _straight_line(readings, wear.BATTERY_LIMIT)
            results.append((abs(remaining - left), abs(line - left), low <= left <= high))
            print(
                f"{path.stem} at {len(readings):3}: {left} left, forecast {remaining:5.1f}"
                f" ({low:5.1f} to {high:5.1f}), straight line {line:5.1f}"
            )
    errors, line_errors, held = zip(*results, strict=True)
    print(
        f"mean error {mean(errors):.1f} cycles, straight line {mean(line_errors):.1f};"
        f" the interval holds {sum(held)} of {len(held)}"
    )


def _simulations(histories):
    print("errors and widths are medians, as shares of the life left")
    for outliers, family in product((0, 0.05), wear.FAMILIES):
        results = []
        for seed in range(1000, 1000 + histories):
            readings, limit, left = wear.simulated(family, seed, outliers)
            if found := forecast(readings, limit):
                misses = abs(found.remaining - left), abs(_straight_line(readings, limit) - left)
                shares = (each / left for each in (*misses, found.high - found.low))
                results.append((found.low <= left <= found.high, *shares))
        held, errors, line_errors, widths = zip(*results, strict=True)
        print(
            f"{family:13}{outliers:3.0%} outliers: {len(held):3} of {histories} forecast,"
            f" {mean(held):4.0%} held, width {median(widths):4.0%}, error {median(errors):4.0%},"
            f" straight line {median(line_errors):4.0%}"
        )
    flat = [forecast(wear.flat(seed), 8) for seed in range(10 * histories)]
    print(f"flat noise: a forecast for {len(flat) - flat.count(None)} of {len(flat)}")
