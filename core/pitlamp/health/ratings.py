"""What equipment is rated for: its envelope, and the lives of its parts."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pitlamp.documents import Section
from pitlamp.health.durations import DAY, Duration
from pitlamp.health.expressions import Expression, compiled
from pitlamp.model import Name

_Positive = Annotated[float, Field(gt=0)]


def _points_in(*expressions: str | None) -> tuple[str, ...]:
    named = (point for text in expressions if text for point in compiled(text).points)
    return tuple(dict.fromkeys(named))


class Bound(Section):
    """One side or both of the rated envelope."""

    name: Name
    of: Expression
    min: Expression | None = None
    max: Expression | None = None
    only_while: Expression | None = None

    @model_validator(mode="after")
    def _has_a_side(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give a min, a max, or both")
        return self

    @property
    def points(self) -> tuple[str, ...]:
        return _points_in(self.of, self.min, self.max, self.only_while)


class Part(Section):
    name: Name
    order_code: Name | None = None
    lead_time: Duration = 14 * DAY

    hours: Expression | None = Field(None, description="How much an hour counts: 1 if true.")
    count: Expression | None = Field(None, description="Counts each time that it becomes true.")
    under: Expression | None = Field(None, description="Counts only if this held just before.")
    counter: Expression | None = Field(None, description="A total that the device keeps.")
    rolls_over_at: _Positive | None = None
    rated: _Positive | None = None

    wear: Expression | None = Field(None, description="A reading that drifts towards `limit`.")
    limit: float | None = None
    only_while: Expression | None = None

    @model_validator(mode="after")
    def _has_one_measure(self) -> Self:
        if sum(map(bool, (self.hours, self.count, self.counter, self.wear))) != 1:
            raise ValueError("a part has one of hours, count, counter and wear")
        if (self.limit if self.wear else self.rated) is None:
            raise ValueError("`wear` needs a limit; hours, count and counter need `rated`")
        return self

    @property
    def measure(self) -> str:
        return self.hours or self.count or self.counter or self.wear or ""

    @property
    def points(self) -> tuple[str, ...]:
        return _points_in(self.measure, self.under, self.only_while)
