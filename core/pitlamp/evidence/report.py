"""What a report of warranty evidence says."""

from enum import StrEnum
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, Field, model_validator

from pitlamp.health.ratings import Bound
from pitlamp.model import Quality
from pitlamp.times import YEAR_3000, Microseconds, from_datetime, to_datetime


def _in_utc(moment: AwareDatetime) -> AwareDatetime:
    time = from_datetime(moment)
    if not 0 <= time < YEAR_3000:
        raise ValueError("a time must be between the years 1970 and 3000")
    return to_datetime(time)


Moment = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Side = Literal["above", "below"]


class Row(NamedTuple):
    """One of the asset's samples."""

    time: Microseconds
    point: str
    value: float | None
    text: str | None = None
    quality: Quality = Quality.GOOD


class Period(BaseModel):
    start: Moment
    end: Moment = Field(description="The first moment that is not part of it.")

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end <= self.start:
            raise ValueError("the period must end after it starts")
        return self

    @property
    def span(self) -> tuple[Microseconds, Microseconds]:
        return from_datetime(self.start), from_datetime(self.end)

    @property
    def seconds(self) -> float:
        return (self.end - self.start).total_seconds()


class Basis(Period):
    """All that a report follows from, apart from the samples."""

    organisation: str = ""
    site: str = ""
    edge: str = ""
    asset: str = ""
    equipment: str = Field("", description="The name of its profile.")
    data_reaches: AwareDatetime | None = Field(None, description="By the edge's clock.")
    agent_started: AwareDatetime | None = Field(None, description="Older values end there.")
    clock_error: float | None = Field(None, description="Seconds that the edge's clock is ahead.")
    batches_set_aside: int = Field(0, description="Their samples are not in the report.")
    samples_kept_from: Moment | None = Field(None, description="Earlier ones are past retention.")
    envelope: list[Bound] = Field(default_factory=list, max_length=100)
    settings: list[str] = Field(default_factory=list, description="The writable points.")
    units: dict[str, str] = Field(default_factory=dict, description="By point name.")


class Reason(StrEnum):
    # Of the whole asset
    NO_DATA = "no_data"
    OFFLINE = "offline"
    UNHEARD = "unheard"
    BEYOND_DATA = "beyond_data"
    # Of one bound
    BAD_QUALITY = "bad_quality"
    NO_VALUE = "no_value"
    NOT_COMPUTABLE = "not_computable"
    # Of the raw frames
    GIVEN_UP = "given_up"
    DAMAGED = "damaged"
    NOT_SEALED = "not_sealed"
    NOT_RECORDED = "not_recorded"
    NOT_FETCHED = "not_fetched"


class Gap(Period):
    reason: Reason
    points: list[str] = Field(default_factory=list, description="Those that had no value.")


class Excursion(Period):
    side: Side
    duration: float = Field(description="In seconds.")
    peak_at: Moment = Field(description="When it was first at its furthest from the limit.")
    peak: float
    limit: float = Field(description="As it was at the peak.")
    beyond: float = Field(description="How far the peak is from the limit.")
    began_unseen: bool = Field(description="It starts with the period, or straight after a gap.")
    ended_unseen: bool = Field(description="It runs into a gap, or the period's end.")


class BoundFindings(BaseModel):
    """The four times add up to the period."""

    name: str
    unit: str
    seconds_inside: float
    seconds_outside: float
    seconds_not_applicable: float = Field(description="While `only_while` was false.")
    seconds_unknown: float = Field(description="Its own gaps, the asset's, and past retention.")
    excursions: list[Excursion]
    gaps: list[Gap] = Field(description="While the asset was online.")


class SettingChange(BaseModel):
    time: Moment = Field(description="When the new value was first seen.")
    point: str
    kind: Literal["changed", "written"]
    before: float | str | None = Field(description="None for a write.")
    after: float | str | None


class Report(BaseModel):
    version: Literal[1] = 1
    basis: Basis
    seconds_covered: float = Field(description="While the asset was known to be online.")
    past_retention: Period | None = Field(None, description="Not judged: its samples are deleted.")
    gaps: list[Gap]
    bounds: list[BoundFindings]
    setting_changes: list[SettingChange]
    without_raw_frames: list[Gap] | None = Field(None, description="Only in a bundle.")
