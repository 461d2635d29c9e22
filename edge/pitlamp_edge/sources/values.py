"""A point's value as a sample."""

from decimal import Decimal

from pitlamp.model import About, Quality, Sample
from pitlamp.profiles.point import Value
from pitlamp.times import Microseconds


def sample_of(
    asset: str, point: str, time: Microseconds, value: Value, about: About | None
) -> Sample:
    if not isinstance(value, Decimal):
        quality = Quality.BAD if value is None else Quality.GOOD
        return Sample(asset, point, time, None, quality, value, about)
    number = float(value) + 0.0  # which turns the -0.0 of a negative scale into 0.0
    exact = None if Decimal(repr(number)) == value else f"{value:f}"
    return Sample(asset, point, time, number, Quality.GOOD, exact, about)
