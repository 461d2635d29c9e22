"""What a centre asks of an edge, and what comes back, over the edge's own connection."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, Field

from pitlamp.batch import Instant
from pitlamp.discovery import Discovery
from pitlamp.model import Name

ORDERS_PATH = "/sync/v1/orders"
JOB_PART_PATH = "/sync/v1/jobs/{job_id}/parts/{number}"
JOB_OUTCOME_PATH = "/sync/v1/jobs/{job_id}/outcome"

Version = Annotated[int, Field(ge=0, lt=2**31)]
Cause = Annotated[str, Field(max_length=4000, pattern=r"^[^\x00]*$")]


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


Task = Annotated[Discover | DecodeAgain, Field(discriminator="kind")]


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


class Outcome(BaseModel):
    error: Cause | None = None
    discovery: Discovery | None = None
    replacement: Replacement | None = None


class Received(BaseModel):
    received: Literal[True] = True
