"""The conversation between an edge and a centre: its routes and messages."""

from enum import StrEnum
from typing import Annotated
from uuid import UUID

from pydantic import BaseModel, Field

from pitlamp.batch import Instant, digest

ENROL_PATH = "/sync/v1/enrol"
TOKEN_PATH = "/sync/v1/token"
BATCHES_PATH = "/sync/v1/batches"
CURRENT_PATH = "/sync/v1/current"

KEEP_ALIVE_SECONDS = 120
"""An edge keeps an idle connection this long: a TLS handshake costs more than a minute's data."""

CLOCK_HEADER = "Pitlamp-Clock"
"""The edge's clocks at the moment of sending, as JSON. Unlike the batch, it is new at each try."""

STATUS_HEADER = "Pitlamp-Status"
"""An `EdgeStatus` as JSON. It is beside the batch, whose bytes must not change between tries."""

AFTER_HEADER = "Pitlamp-After"
"""The mark of the last batch that this centre acknowledged, by which both notice a restore."""

NO_MARK = "0"
MARK_PATTERN = r"^[0-9a-f]{1,10}$"

GRACE_SECONDS = 35
"""Once an edge's report is this late, its values are not live, and a copy of it may take over."""

LONGEST_RETRY_SECONDS = 120
"""The most that a busy centre asks for in Retry-After, and that an edge heeds."""

KEY_ALGORITHM = "ES256"
KEY_CURVE = "P-256"


class EnrolmentRequest(BaseModel):
    token: str
    public_key: dict[str, str]


class Enrolment(BaseModel):
    client_id: UUID
    audience: str


class EdgeStatus(BaseModel):
    backlog: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    """Samples that wait behind this batch."""
    free_disk_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    lost_samples: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """Dropped from the spool for want of room, or damaged there."""
    damaged_files: Annotated[int, Field(ge=0, lt=2**31)] = 0
    version: Annotated[str, Field(pattern=r"^[ -~]{1,64}$")] | None = None
    reports_every: Annotated[int, Field(ge=1, le=240)] = 10
    """Seconds, also when nothing changes."""


class Acknowledgement(BaseModel):
    """Names the batch, so that a captive portal's 200 cannot pass for one."""

    epoch: UUID
    sequence: int
    digest: str
    has_orders: bool = False
    is_watched: bool = False
    is_behind: bool = False
    wait_seconds: Annotated[float, Field(ge=0)] = 0
    """From when this batch was sent until the next should be."""
    has_commands: bool = False


def mark_of(payload: bytes) -> str:
    return digest(payload)[:10]


class Position(BaseModel):
    """The newest batch that a centre has from an edge."""

    mark: str = NO_MARK
    reach: Instant = 0
    """The time up to which it has the edge's history."""
    is_live: bool = False
    """Whoever sent that batch has not yet missed a report."""


class BatchRefusal(StrEnum):
    """The `error` of a 4xx answer to a batch."""

    MALFORMED = "malformed_batch"
    OVERSIZED = "oversized_batch"
    UNKNOWN_VERSION = "unknown_batch_version"
    SEQUENCE_REUSED = "sequence_reused"
    OUT_OF_STEP = "out_of_step"
    BUSY = "centre_busy"


class Problem(BaseModel):
    """The body of every refusal: a code for programs, and the cause for people."""

    error: str
    error_description: str


class OutOfStep(Problem):
    position: Position
