"""The batch: samples on their way from an edge to a centre. docs/formats.md describes it."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import accumulate, repeat
from operator import attrgetter
from typing import Annotated, Self
from uuid import UUID

import zstandard
from pydantic import BaseModel, ConfigDict, FailFast, Field, ValidationError, model_validator

from pitlamp.errors import PitlampError, first_problem
from pitlamp.model import About, Name, Quality, Sample
from pitlamp.times import YEAR_3000, Microseconds

MAGIC = b"PLB"
VERSION = 1
MEDIA_TYPE = "application/vnd.pitlamp.batch"

MAX_BYTES = 4 * 2**20
MAX_EXPANDED_BYTES = 16 * 2**20
MAX_SAMPLES = 200_000

Instant = Annotated[int, Field(ge=0, lt=YEAR_3000)]
_TOO_MANY_SAMPLES = f"the batch has more than {MAX_SAMPLES:,} samples"
_Text = Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$")]
_COLUMN = Field(min_length=1, max_length=MAX_SAMPLES, fail_fast=True)


class MalformedBatchError(PitlampError):
    pass


class OversizedBatchError(PitlampError):
    pass


class UnknownBatchVersionError(PitlampError):
    pass


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)


class ClockReading(_Strict):
    """An edge's two clocks, read together. Monotonic times compare only within one boot."""

    boot_id: UUID
    wall: Instant
    monotonic: Instant

    def since(self, earlier: "ClockReading") -> Microseconds:
        if self.boot_id == earlier.boot_id:
            return self.monotonic - earlier.monotonic
        return self.wall - earlier.wall


class Series(_Strict):
    """One point's samples, in columns. The first step is a time; each other adds to the last."""

    asset: Name
    point: Name
    about: About | None = None
    steps: Annotated[list[Instant], _COLUMN]
    values: Annotated[list[float | None], _COLUMN]
    qualities: Annotated[list[Quality], _COLUMN]
    texts: Annotated[list[_Text | None], _COLUMN] | None = None

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        columns = (self.steps, self.values, self.qualities, self.texts or self.steps)
        if len(set(map(len, columns))) > 1:
            raise ValueError("steps, values, qualities and texts differ in length")
        if 0 in self.steps[1:]:
            raise ValueError("a point's times must rise strictly")
        if sum(self.steps) >= YEAR_3000:
            raise ValueError("a time lies after the year 2999")
        if None in self.values and any(
            row[1:] == (None, Quality.GOOD, None) for row in self.rows()
        ):
            raise ValueError("a good sample needs a value")
        return self

    def rows(self) -> Iterator[tuple[Microseconds, float | None, Quality, str | None]]:
        return zip(
            accumulate(self.steps),
            self.values,
            self.qualities,
            self.texts or repeat(None),
            strict=False,
        )


class ArchiveHead(_Strict):
    """The newest sealed segment of a raw archive. Once the centre has it, that past is fixed."""

    archive: Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
    number: Annotated[int, Field(ge=1, lt=2**63)]
    hash: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


class Batch(_Strict):
    epoch: UUID
    sequence: Annotated[int, Field(ge=1, lt=2**63)]
    clock: ClockReading
    """When the newest of these samples was spooled. An empty batch says: no change until then."""
    started: Instant = 0
    """An agent logs every value anew once it starts, so an older one is no longer known to hold."""
    series: Annotated[list[Series], FailFast()]
    archive_heads: Annotated[list[ArchiveHead], FailFast()] = Field(default_factory=list)

    @property
    def sample_count(self) -> int:
        return sum(len(series.steps) for series in self.series)

    @model_validator(mode="after")
    def _each_point_once(self) -> Self:
        if len({(series.asset, series.point) for series in self.series}) < len(self.series):
            raise ValueError("a point has more than one series")
        return self


def to_series(samples: Iterable[Sample]) -> list[Series]:
    """Group samples by point, in time order: a source may mix its past with its present."""
    by_point: dict[tuple[str, str], list[Sample]] = {}
    for sample in samples:
        by_point.setdefault((sample.asset, sample.point), []).append(sample)
    return [_one_series(sorted(group, key=attrgetter("time"))) for group in by_point.values()]


def _one_series(samples: list[Sample]) -> Series:
    times = [sample.time for sample in samples]
    texts = [sample.text for sample in samples]
    # Unchecked: it is the centre that refuses, and the edge then keeps the batch for a person.
    return Series.model_construct(
        asset=samples[-1].asset,
        point=samples[-1].point,
        about=next((sample.about for sample in reversed(samples) if sample.about), None),
        steps=[time - before for time, before in zip(times, [0, *times], strict=False)],
        values=[sample.value for sample in samples],
        qualities=[sample.quality for sample in samples],
        texts=texts if any(text is not None for text in texts) else None,
    )


def encode(batch: Batch) -> bytes:
    compressor = zstandard.ZstdCompressor(level=6, write_checksum=True)
    return (
        MAGIC
        + bytes([VERSION])
        + compressor.compress(batch.model_dump_json(exclude_defaults=True).encode())
    )


def encode_alone(samples: Iterable[Sample]) -> bytes:
    """Samples that travel outside any uplink's sequence."""
    nothing, series = UUID(int=0), to_series(samples)
    clock = ClockReading(boot_id=nothing, wall=0, monotonic=0)
    return encode(Batch.model_construct(epoch=nothing, sequence=1, clock=clock, series=series))


def digest(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()


def decode(payload: bytes) -> Batch:
    if len(payload) > MAX_BYTES:
        raise OversizedBatchError(f"the batch is larger than {MAX_BYTES:,} bytes")
    if not payload.startswith(MAGIC) or len(payload) == len(MAGIC):
        raise MalformedBatchError("this is not a batch: it does not start with PLB and a version")
    if (version := payload[len(MAGIC)]) != VERSION:
        raise UnknownBatchVersionError(
            f"the batch has format version {version}; this release reads version {VERSION}"
        )

    try:
        batch = Batch.model_validate_json(_expand(payload[len(MAGIC) + 1 :]))
    except ValidationError as error:
        if error.errors(include_input=False)[0]["type"] == "too_long":
            raise OversizedBatchError(_TOO_MANY_SAMPLES) from None
        raise MalformedBatchError(f"the batch is malformed: {first_problem(error)}") from None

    if batch.sample_count > MAX_SAMPLES:
        raise OversizedBatchError(_TOO_MANY_SAMPLES)
    return batch


def _expand(compressed: bytes) -> bytes:
    # The size that a frame declares is optional and may lie, so expand in small steps and count.
    step, fed = 256, 0
    expander = zstandard.ZstdDecompressor(max_window_size=MAX_EXPANDED_BYTES).decompressobj()
    expanded = bytearray()
    try:
        while fed < len(compressed) and not expander.eof:
            expanded += expander.decompress(compressed[fed : fed + step])
            fed += step
            if len(expanded) > MAX_EXPANDED_BYTES:
                raise OversizedBatchError(
                    f"the batch expands to more than {MAX_EXPANDED_BYTES:,} bytes"
                )
    except zstandard.ZstdError as error:
        raise MalformedBatchError(f"the batch's compression is damaged: {error}") from None

    if not expander.eof:
        raise MalformedBatchError("the batch is cut short")
    if expander.unused_data or fed < len(compressed):
        raise MalformedBatchError("the batch has bytes after its end")
    return bytes(expanded)
