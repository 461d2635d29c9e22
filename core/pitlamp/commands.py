"""What somebody far away wants done now, and what came of it. docs/portal.md describes it."""

from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Literal
from uuid import UUID

from pydantic import AfterValidator, BaseModel, Field, PlainSerializer

from pitlamp.batch import Instant
from pitlamp.documents import Number, Section
from pitlamp.model import Name

COMMANDS_PATH = "/sync/v1/commands"

LARGEST_CALL = 8 * 2**20
LONGEST_WAIT_SECONDS = 50
LONGEST_LIFE_SECONDS = 3600
LONGEST_TEXT = 1000
MOST_REPORTS = 200
MOST_LOG_LINES = 500
MOST_WRITABLE = 5000
MOST_ON_DISPLAY = 1000
_MOST_DIGITS = 100

Text = Annotated[str, Field(max_length=LONGEST_TEXT, pattern=r"^[^\x00]*$")]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Assets = Annotated[list[Name], Field(max_length=MOST_ON_DISPLAY)]


def as_text(words: object) -> str:
    """Makes a `Text` of anything, so that no report can be refused for its wording."""
    return str(words).replace("\0", "\\0")[:LONGEST_TEXT].encode(errors="replace").decode()


def digits_of(number: Decimal) -> str:
    is_plain = number.is_finite() and abs(number.adjusted()) < _MOST_DIGITS
    return f"{number:f}" if is_plain else str(number)


def _not_padded(number: Decimal) -> Decimal:
    if len(number.as_tuple().digits) > _MOST_DIGITS:
        raise ValueError(f"a number may have {_MOST_DIGITS} digits at most")
    return number


Exact = Annotated[Number, AfterValidator(_not_padded), PlainSerializer(digits_of, when_used="json")]
"""It travels as a string, since JSON's doubles would round it."""


class State(StrEnum):
    WAITING = "waiting"
    SENT = "sent"
    RECEIVED = "received"
    DONE = "done"
    DIFFERS = "differs"  # it was written, but something else was read back
    FAILED = "failed"  # it is certain that nothing was changed
    EXPIRED = "expired"
    CANCELLED = "cancelled"
    UNKNOWN = "unknown"


# A task with a field that the edge does not know is refused: the field may have been a condition.


class ReadNow(Section):
    kind: Literal["read_now"] = "read_now"
    asset: Name


class Write(Section):
    kind: Literal["write"] = "write"
    asset: Name
    point: Name
    value: Exact


class Restart(Section):
    kind: Literal["restart"] = "restart"
    source: Name


class FetchLogs(Section):
    kind: Literal["logs"] = "logs"


class Diagnose(Section):
    kind: Literal["diagnostics"] = "diagnostics"


Task = Annotated[ReadNow | Write | Restart | FetchLogs | Diagnose, Field(discriminator="kind")]


class Command(BaseModel):
    id: UUID
    task: Task
    actor: Text
    reason: Text = ""
    seconds_left: Amount = Field(description="In which it must begin, from the end of the hold.")


class SourceState(BaseModel):
    name: Name
    kind: Name
    state: Literal["online", "offline", "unknown"]
    assets_online: Annotated[int, Field(ge=0)]
    assets_offline: Annotated[int, Field(ge=0)]


class Diagnostics(BaseModel):
    version: Text
    uptime_seconds: Amount
    host_uptime_seconds: Amount
    cpu_percent: Amount
    memory_percent: Amount
    free_disk_percent: Amount
    backlog: Annotated[int, Field(ge=0, lt=2**63, description="Samples in the spool.")]
    clock: Instant
    sources: Annotated[list[SourceState], Field(max_length=1000)]


class Output(BaseModel):
    logs: Annotated[list[Text], Field(max_length=MOST_LOG_LINES)] | None = None
    diagnostics: Diagnostics | None = None


class LocalWrite(BaseModel):
    """One that was asked for at the site, so the centre learns of it only afterwards."""

    time: Instant
    actor: Text
    asset: Text
    point: Text
    value: Text


class Report(BaseModel):
    id: UUID
    state: Literal[
        State.RECEIVED, State.DONE, State.DIFFERS, State.FAILED, State.EXPIRED, State.UNKNOWN
    ]
    detail: Text = ""
    read_back: Text | None = None
    output: Output | None = None
    local: LocalWrite | None = None


class Writable(BaseModel):
    asset: Name
    point: Name
    min: Exact
    max: Exact


class Offer(BaseModel):
    """What the edge's own file lets commands reach."""

    sources: Annotated[list[Name], Field(max_length=1000)] = []
    writable: Annotated[list[Writable], Field(max_length=MOST_WRITABLE)] = []


class Poll(BaseModel):
    run: UUID = Field(description="New at each start of the agent, when its offer may change.")
    wait_seconds: Annotated[float, Field(ge=0, le=LONGEST_WAIT_SECONDS)] = 0
    on_display: Assets = Field([], description="As last told. A change ends the wait.")
    offer: Offer | None = None


class Call(BaseModel):
    reports: Annotated[list[Report], Field(max_length=MOST_REPORTS)] = []
    poll: Poll | None = Field(None, description="Without it, nothing is handed out.")


class Answer(BaseModel):
    held_seconds: Amount = Field(description="How long the call was at the centre, at the least.")
    commands: list[Command] = []
    on_display: Assets = []
    wants_offer: bool = False
