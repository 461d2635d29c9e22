"""Samples as topics and payloads."""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import quote

from pitlamp.model import Sample
from pitlamp.times import to_datetime, to_iso

VERSION = 1

_NON_CHARACTERS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
# Spelt out, so that no topic changes with Python's Unicode tables.
UNFIT_FOR_A_TOPIC = re.compile(
    r"[%/+#$\x00-\x1f\x7f-\xa0\xad\u2000-\u200f\u2028-\u202f\ufdd0-\ufdef\ufeff"
    f"{_NON_CHARACTERS}]"
)

Units = dict[tuple[str, str], str]
"""By asset and point."""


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


def messages_of(
    samples: Iterable[Sample], units_before: Units, prefix: str, *, retain: bool
) -> list[Message]:
    units, messages = dict(units_before), []
    for sample in samples:
        units |= units_stated_in([sample])
        topic = f"{prefix}/{escaped(sample.asset)}/{escaped(sample.point)}"
        unit = units.get((sample.asset, sample.point))
        messages.append(Message(topic, _payload(sample, unit), retain))
    return messages


def _payload(sample: Sample, unit: str | None) -> bytes:
    fields = {
        "version": VERSION,
        "asset": sample.asset,
        "point": sample.point,
        "time": to_iso(to_datetime(sample.time)),
        "value": sample.value,
        "text": sample.text,
        "quality": sample.quality.label,
        "unit": unit or None,
    }
    return json.dumps(fields, ensure_ascii=False, separators=(",", ":")).encode()
