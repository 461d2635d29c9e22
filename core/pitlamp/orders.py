"""What a centre asks of an edge, and what comes back, over the edge's own connection."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter, model_validator

from pitlamp.batch import Instant
from pitlamp.discovery import Discovery
from pitlamp.model import Name

ORDERS_PATH = "/sync/v1/orders"
JOB_PART_PATH = "/sync/v1/jobs/{job_id}/parts/{number}"
JOB_OUTCOME_PATH = "/sync/v1/jobs/{job_id}/outcome"
MONITOR_PATH = "/sync/v1/monitor"

MOST_SEGMENTS = 20_000
MOST_RAW_BYTES = 2**30
LARGEST_SEGMENT = 64 * 2**20
LONGEST_FRAME = 260
LONGEST_DETAILS = 400
MOST_LIVE_EXCHANGES = 100
MOST_ARCHIVED_EXCHANGES = 2000
EXCHANGES_PART, PCAP_PART = 0, 1

Version = Annotated[int, Field(ge=0, lt=2**31)]
Cause = Annotated[str, Field(max_length=4000, pattern=r"^[^\x00]*$")]
Hex = Annotated[str, Field(max_length=2 * LONGEST_FRAME, pattern=r"^([0-9a-f]{2})*$")]
Words = Annotated[str, Field(max_length=LONGEST_DETAILS, pattern=r"^[^\x00]*$")]
Count = Annotated[int, Field(ge=0, lt=2**31)]


class Standing(BaseModel):
    """An edge's word on its configuration."""

    running_version: Version | None = Field(description="None while it runs from its own file.")
    answered_version: Version = Field(description="The last that it has taken or refused.")
    error: Cause | None = None


class Configuration(BaseModel):
    version: Version
    text: str


class Discover(BaseModel):
    kind: Literal["discover"] = "discover"
    source: Name | None = Field(None, description="Needed only if the edge has several.")
    minutes: Annotated[float, Field(gt=0, le=7 * 1440, description="Of the latest traffic.")] = 60


class DecodeAgain(BaseModel):
    kind: Literal["decode_again"] = "decode_again"
    source: Name | None = Field(None, description="Needed only if the edge has several.")
    start: AwareDatetime | None = Field(None, description="By default, as far as the archive goes.")
    end: AwareDatetime | None = Field(None, description="By default, now.")


class RawFrames(BaseModel):
    kind: Literal["raw_frames"] = "raw_frames"
    source: Name | None = Field(None, description="Needed only if the edge has several.")
    start: AwareDatetime
    end: AwareDatetime


class ReadFrames(BaseModel):
    kind: Literal["read_frames"] = "read_frames"
    source: Name | None = Field(None, description="By default, all of the edge's.")
    around: AwareDatetime
    seconds: Annotated[int, Field(ge=1, le=600, description="On either side.")] = 30


Task = Annotated[Discover | DecodeAgain | RawFrames | ReadFrames, Field(discriminator="kind")]


class Job(BaseModel):
    id: int
    task: Task


class Orders(BaseModel):
    configuration: Configuration | None = None
    job: Job | None = None


class Replacement(BaseModel):
    """The job's parts are all of this source's samples in these periods, each up to its end."""

    source: Name
    periods: Annotated[list[tuple[Instant, Instant]], Field(min_length=1, max_length=20_000)]
    parts: Annotated[int, Field(ge=0)]


class SentSegment(BaseModel):
    archive: Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
    number: Annotated[int, Field(ge=1, lt=10**10)]
    size: Annotated[int, Field(gt=0, le=LARGEST_SEGMENT, description="Of its file.")]
    first_time: Instant
    last_time: Instant


LossReason = Literal["given_up", "damaged", "not_sealed"]


class Loss(BaseModel):
    """A time for which the edge may have had frames, but cannot send them."""

    start: Instant
    end: Instant
    reason: LossReason


class RawSegments(BaseModel):
    """The job's parts, joined, are the files of these segments, one after the other."""

    source: Name
    segments: Annotated[list[SentSegment], Field(max_length=MOST_SEGMENTS)]
    losses: Annotated[list[Loss], Field(max_length=MOST_SEGMENTS)]
    parts: Annotated[int, Field(ge=0)]

    @model_validator(mode="after")
    def _numbers_rise(self) -> Self:
        if any(first.number >= second.number for first, second in pairwise(self.segments)):
            raise ValueError("the segments must be in order, and each there once")
        return self


class Exchange(BaseModel):
    """A request with its reply, a reply alone, or bytes that are neither."""

    source: Name
    time: Instant
    status: Literal["ok", "exception", "no_response", "broadcast", "unpaired_reply", "noise"]
    unit: Count | None = None
    function: Words = ""
    address: Count | None = None
    count: Count | None = None
    details: Words = Field("", description="The values, or the exception in words.")
    request: Hex = ""
    reply: Hex = ""
    noise: Hex = ""


ARCHIVED_EXCHANGES = TypeAdapter[list[Exchange]](
    Annotated[list[Exchange], Field(max_length=MOST_ARCHIVED_EXCHANGES)]
)


class Excerpt(BaseModel):
    """The job's parts are the exchanges of this period as JSON, and then as a pcap."""

    start: Instant
    end: Instant
    left_out: Count = Field(description="Exchanges beyond the limit, far from the moment.")
    notes: Annotated[list[Words], Field(max_length=20, description="Damage in the archive.")]


class LiveExchanges(BaseModel):
    exchanges: Annotated[list[Exchange], Field(max_length=MOST_LIVE_EXCHANGES)] = []
    skipped: Count = Field(0, description="Heard since the last delivery, but beyond the limit.")
    refusal: Cause | None = None


class Watch(BaseModel):
    is_watched: bool


class Outcome(BaseModel):
    error: Cause | None = None
    discovery: Discovery | None = None
    replacement: Replacement | None = None
    raw_segments: RawSegments | None = None
    excerpt: Excerpt | None = None


class Received(BaseModel):
    received: Literal[True] = True
