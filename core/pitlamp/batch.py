"""The batch: samples on their way from an edge to a centre. docs/formats.md describes it."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, repeat
from operator import attrgetter
from typing import Annotated, Self
from uuid import UUID

import zstandard
from pydantic import (
    BaseModel,
    ConfigDict,
    FailFast,
    Field,
    ValidationError,
    model_validator,
    with_config,
)

from pitlamp import columns
from pitlamp.errors import PitlampError, first_problem
from pitlamp.model import About, Name, Quality, Sample
from pitlamp.times import SECOND, YEAR_3000, Microseconds

MAGIC = b"PLB"
VERSION = 2
_PLAIN_JSON_VERSION = 1
MEDIA_TYPE = "application/vnd.pitlamp.batch"

MAX_BYTES = 4 * 2**20
MAX_EXPANDED_BYTES = 16 * 2**20
MAX_SAMPLES = 200_000

Instant = Annotated[int, Field(ge=0, lt=YEAR_3000)]
_TOO_MANY_SAMPLES = f"the batch has more than {MAX_SAMPLES:,} samples"
_Text = Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$")]
_Samples = Annotated[int, Field(ge=1)]
_Decimals = Annotated[int, Field(ge=0, le=columns.MOST_DECIMALS)]
_WORTH_A_BLOCK = 200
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

    def runs_on_from(self, earlier: "ClockReading") -> bool:
        """False after a reboot, or if the clock has been put forward by more than a minute."""
        step = self.wall - earlier.wall - self.since(earlier)
        return self.boot_id == earlier.boot_id and step <= 60 * SECOND

    def back_at(self, wall: Microseconds) -> "ClockReading":
        monotonic = self.monotonic - (self.wall - wall)
        boot_id = self.boot_id if monotonic >= 0 else UUID(int=0)
        return ClockReading(boot_id=boot_id, wall=wall, monotonic=max(0, monotonic))


@with_config(_Strict.model_config)
@dataclass(frozen=True, slots=True, kw_only=True)
class Series:
    """One point's samples, in columns. The first step is a time; each other adds to the last.

    It is checked only as part of a batch: the centre refuses, and the edge keeps it for a person.
    """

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
        return self.with_its_values()

    def with_its_values(self) -> Self:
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


class _Envelope(_Strict):
    epoch: UUID
    sequence: Annotated[int, Field(ge=1, lt=2**63)]
    clock: ClockReading
    """When the newest of these samples was spooled. An empty batch says: no change until then."""
    started: Instant = 0
    """An agent logs every value anew once it starts, so an older one is no longer known to hold."""
    archive_heads: Annotated[list[ArchiveHead], FailFast()] = Field(default_factory=list)


class Batch(_Envelope):
    series: Annotated[list[Series], FailFast()]

    @property
    def sample_count(self) -> int:
        return sum(len(series.steps) for series in self.series)

    @property
    def reach(self) -> Microseconds:
        return max([self.clock.wall, *(sum(series.steps) for series in self.series)])

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        return self.with_each_point_once()

    def with_each_point_once(self) -> Self:
        if len({(series.asset, series.point) for series in self.series}) < len(self.series):
            raise ValueError("a point has more than one series")
        return self


class _Head(_Envelope):
    """All of a batch but its numbers."""

    moments: Annotated[int, Field(ge=0, le=MAX_SAMPLES)]
    points: Annotated[list[tuple[Name, Name, _Samples, _Decimals | None]], FailFast()]
    abouts: dict[int, About] = Field(default_factory=dict)
    texts: dict[int, Annotated[list[_Text | None], _COLUMN]] = Field(default_factory=dict)


def to_series(samples: Iterable[Sample]) -> list[Series]:
    """Group samples by point, in time order: a source may mix its past with its present."""
    by_point: dict[tuple[str, str], list[Sample]] = {}
    for sample in samples:
        by_point.setdefault((sample.asset, sample.point), []).append(sample)
    return [_one_series(sorted(group, key=attrgetter("time"))) for group in by_point.values()]


def _one_series(samples: list[Sample]) -> Series:
    times = [sample.time for sample in samples]
    texts = [sample.text for sample in samples]
    return Series(
        asset=samples[-1].asset,
        point=samples[-1].point,
        about=next((sample.about for sample in reversed(samples) if sample.about), None),
        steps=[time - before for time, before in zip(times, [0, *times], strict=False)],
        values=[sample.value for sample in samples],
        qualities=[sample.quality for sample in samples],
        texts=texts if any(text is not None for text in texts) else None,
    )


def encode(batch: Batch) -> bytes:
    series = batch.series
    packed = columns.pack([columns.Run(s.steps, s.values, s.qualities) for s in series])
    head = _Head.model_construct(
        **{name: getattr(batch, name) for name in _Envelope.model_fields},
        moments=packed.moments,
        points=[(s.asset, s.point, *shape) for s, shape in zip(series, packed.shapes, strict=True)],
        abouts={at: each.about for at, each in enumerate(series) if each.about},
        texts={at: each.texts for at, each in enumerate(series) if each.texts},
    )
    parts = [head.model_dump_json(exclude_defaults=True).encode() + b"\n", *packed.planes]

    compressor = zstandard.ZstdCompressor(level=9, write_checksum=True)
    stream, pieces = compressor.compressobj(sum(map(len, parts))), [MAGIC, bytes([VERSION])]
    for part in parts:
        pieces.append(stream.compress(part))
        if len(part) >= _WORTH_A_BLOCK:  # which gets a code table of its own
            pieces.append(stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*pieces, stream.flush()])


def encode_alone(
    samples: Iterable[Sample], clock: ClockReading | None = None, started: Microseconds = 0
) -> bytes:
    """Samples that travel outside any uplink's sequence."""
    nothing, series = UUID(int=0), to_series(samples)
    clock = clock or ClockReading(boot_id=nothing, wall=0, monotonic=0)
    return encode(
        Batch.model_construct(
            epoch=nothing, sequence=1, clock=clock, started=started, series=series
        )
    )


def digest(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()


def decode(payload: bytes) -> Batch:
    if len(payload) > MAX_BYTES:
        raise OversizedBatchError(f"the batch is larger than {MAX_BYTES:,} bytes")
    if not payload.startswith(MAGIC) or len(payload) == len(MAGIC):
        raise MalformedBatchError("this is not a batch: it does not start with PLB and a version")
    if (version := payload[len(MAGIC)]) not in (_PLAIN_JSON_VERSION, VERSION):
        raise UnknownBatchVersionError(
            f"the batch has format version {version}; this release reads up to {VERSION}"
        )

    content = _expand(payload[len(MAGIC) + 1 :])
    try:
        batch = _from_columns(content) if version == VERSION else Batch.model_validate_json(content)
    except ValidationError as error:
        if error.errors(include_input=False)[0]["type"] == "too_long":
            raise OversizedBatchError(_TOO_MANY_SAMPLES) from None
        raise MalformedBatchError(f"the batch is malformed: {first_problem(error)}") from None
    except ValueError as error:
        raise MalformedBatchError(f"the batch is malformed: {error}") from None

    if batch.sample_count > MAX_SAMPLES:
        raise OversizedBatchError(_TOO_MANY_SAMPLES)
    return batch


def _from_columns(content: bytes) -> Batch:
    text = content.partition(b"\n")[0]
    head = _Head.model_validate_json(text)
    shapes = [columns.Shape(*point[2:]) for point in head.points]
    if sum(shape.samples for shape in shapes) > MAX_SAMPLES:
        raise OversizedBatchError(_TOO_MANY_SAMPLES)

    series = []
    for at, run in enumerate(
        columns.unpack(memoryview(content)[len(text) + 1 :], head.moments, shapes)
    ):
        (asset, point, samples, _), texts = head.points[at], head.texts.get(at)
        if texts and len(texts) != samples:
            raise ValueError("steps, values, qualities and texts differ in length")
        series.append(
            Series(
                asset=asset,
                point=point,
                about=head.abouts.get(at),
                steps=run.steps,
                values=run.values,
                qualities=run.qualities,
                texts=texts,
            ).with_its_values()
        )
    envelope = {name: getattr(head, name) for name in _Envelope.model_fields}
    return Batch.model_construct(**envelope, series=series).with_each_point_once()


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
