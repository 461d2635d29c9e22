"""The files of a bundle: their names, their limits, and the two that only a bundle has."""

import re
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, Field

from pitlamp.batch import ArchiveHead
from pitlamp.orders import LARGEST_SEGMENT, MOST_SEGMENTS, RawSegments

VERSION = 1

MANIFEST = "manifest.json"
SIGNATURE = "manifest.sig"
REPORT = "report.json"
REPORT_TEXT = "report.txt"
SAMPLES = "samples.csv"
PROFILE = "profile.yaml"
EDGE = "edge.json"
CONTENTS = (REPORT, REPORT_TEXT, SAMPLES, PROFILE, EDGE)
"""What every manifest lists, beside the segments."""

MOST_FILES = MOST_SEGMENTS + 100

_SEGMENT = re.compile(r"segments/[0-9]{10}\.segment")
_LARGEST = {
    MANIFEST: 8 * 2**20,
    SIGNATURE: 128,
    REPORT: 128 * 2**20,
    REPORT_TEXT: 128 * 2**20,
    SAMPLES: 64 * 2**30,
    PROFILE: 16 * 2**20,
    EDGE: 64 * 2**20,
}


class Manifest(BaseModel):
    format: Literal["pitlamp-evidence"] = "pitlamp-evidence"
    version: int = VERSION
    made_at: AwareDatetime
    key: str = Field(description="The centre's public key, in PEM.")
    files: dict[str, Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]]


class EdgeKey(BaseModel):
    thumbprint: str
    public_key: dict[str, str]
    enrolled_at: AwareDatetime
    revoked_at: AwareDatetime | None


class KnownHead(ArchiveHead):
    received_at: AwareDatetime


class EdgeRecord(BaseModel):
    """What the centre knows of the edge, and what the edge said that it was sending."""

    keys: list[EdgeKey]
    heads: list[KnownHead]
    delivery: RawSegments | None


def segment_name(number: int) -> str:
    return f"segments/{number:010}.segment"


def is_segment(name: str) -> bool:
    return bool(_SEGMENT.fullmatch(name))


def largest_size_of(name: str) -> int:
    return _LARGEST.get(name, LARGEST_SEGMENT)
