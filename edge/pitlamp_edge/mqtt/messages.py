"""Samples as topics and payloads."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote

from pydantic_core import to_json

from pitlamp.model import Quality, Sample
from pitlamp.times import Microseconds, to_datetime, to_iso

VERSION = 1
MOST_SAMPLES_A_MESSAGE = 500

_LABELS = {quality: quality.label for quality in Quality}

_NON_CHARACTERS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
# Spelt out, so that no topic changes with Python's Unicode tables.
UNFIT_FOR_A_TOPIC = re.compile(
    r"[%/+#$\x00-\x1f\x7f-\xa0\xad\u2000-\u200f\u2028-\u202f\ufdd0-\ufdef\ufeff"
    f"{_NON_CHARACTERS}]"
)

Units = dict[tuple[str, str], str]
"""By asset and point."""
Reading = tuple[Sample, str | None]
"""A sample and its unit."""
_Fields = dict[str, object]


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


def status(prefix: str, *, is_online: bool) -> Message:
    return Message(f"{prefix}/status", b"online" if is_online else b"offline", retain=True)


def escaped(name: str) -> str:
    """One level of a topic. Percent-decoding gives the name back."""
    return UNFIT_FOR_A_TOPIC.sub(lambda unfit: quote(unfit[0], safe=""), name)


def units_stated_in(samples: Iterable[Sample]) -> Units:
    return {(each.asset, each.point): each.about.unit for each in samples if each.about}


def with_units(samples: Iterable[Sample], units_before: Units) -> list[Reading]:
    stated: Units = {}
    readings = []
    for sample in samples:
        names = sample.asset, sample.point
        if sample.about:
            stated[names] = sample.about.unit
        readings.append((sample, stated.get(names, units_before.get(names)) or None))
    return readings


def one_for_each_sample(readings: Iterable[Reading], prefix: str, *, retain: bool) -> list[Message]:
    return [
        Message(
            f"{prefix}/{escaped(sample.asset)}/{escaped(sample.point)}",
            _payload(sample.asset, _fields(sample, unit)),
            retain,
        )
        for sample, unit in readings
    ]


def one_for_each_asset(readings: Iterable[Reading], prefix: str) -> list[Message]:
    """They hold only what has changed, so none is retained."""
    by_asset: dict[str, list[_Fields]] = {}
    for sample, unit in readings:
        by_asset.setdefault(sample.asset, []).append(_fields(sample, unit))
    return [
        Message(
            f"{prefix}/{escaped(asset)}/samples",
            _payload(asset, {"samples": samples[at : at + MOST_SAMPLES_A_MESSAGE]}),
            retain=False,
        )
        for asset, samples in by_asset.items()
        for at in range(0, len(samples), MOST_SAMPLES_A_MESSAGE)
    ]


def _fields(sample: Sample, unit: str | None) -> _Fields:
    return {
        "point": sample.point,
        "time": _as_iso(sample.time),
        "value": sample.value,
        "text": sample.text,
        "quality": _LABELS[sample.quality],
        "unit": unit,
    }


def _payload(asset: str, fields: _Fields) -> bytes:
    return to_json({"version": VERSION, "asset": asset} | fields)


@lru_cache(maxsize=16)  # the samples of one reply share their time
def _as_iso(time: Microseconds) -> str:
    return to_iso(to_datetime(time))
