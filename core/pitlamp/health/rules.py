"""A rule, as a manufacturer's engineer writes it."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pitlamp.documents import Section
from pitlamp.health.conditions import Change, Condition, Count, Stuck, TimeSpent, Unusual
from pitlamp.health.durations import MINUTE, Duration
from pitlamp.health.expressions import ANSWER_EXPECTED, BUS_DOWN, Expression, compiled
from pitlamp.model import Name

Severity = Literal["amber", "red"]
Prose = Annotated[str, Field(min_length=1, max_length=2000, pattern=r"^[^\x00]*$")]


class Wording(Section):
    code: Annotated[Name, Field(description="The status code, such as Irregular usage pattern.")]
    severity: Severity
    explanation: Prose
    advice: Prose
    part: Name | None = Field(None, description="The part to order.")


class Rule(Wording):
    when: Expression | None = None
    count: Count | None = None
    time: TimeSpent | None = None
    change: Change | None = None
    stuck: Stuck | None = None
    unusual: Unusual | None = None

    until: Expression | None = Field(
        None, description="Hysteresis: it clears only once this holds."
    )
    only_while: Expression | None = None
    on_delay: Duration = 0
    off_delay: Duration = 0
    fold_within: Annotated[Duration, Field(description="A return this soon is the same alarm.")] = (
        10 * MINUTE
    )
    enabled: bool = True

    @model_validator(mode="after")
    def _has_one_condition(self) -> Self:
        if sum(map(bool, (self.when, *self._conditions))) != 1:
            raise ValueError("a rule has one of when, count, time, change, stuck and unusual")
        return self

    @property
    def _conditions(self) -> tuple[Condition | None, ...]:
        return self.count, self.time, self.change, self.stuck, self.unusual

    @cached_property
    def condition(self) -> Condition | None:
        return next(filter(None, self._conditions), None)

    @cached_property
    def subject(self) -> str:
        return self.condition.of if self.condition else self.when or ""

    @cached_property
    def points(self) -> tuple[str, ...]:
        texts = filter(None, (self.subject, self.until, self.only_while))
        return tuple(dict.fromkeys(point for text in texts for point in compiled(text).points))


NO_ANSWER = Rule.model_validate(
    {
        "code": "Not answering",
        "severity": "red",
        "when": "offline",
        "only_while": ANSWER_EXPECTED,
        "on_delay": "30s",
        "explanation": "The site is in touch, but this device does not answer on its bus.",
        "advice": "Check its power supply and its bus cable.",
    }
)
DEAD_BUS = Rule.model_validate(
    {
        "code": "Bus down",
        "severity": "red",
        "when": BUS_DOWN,
        "on_delay": "30s",
        "explanation": "The site is in touch, but no device can be heard on this bus.",
        "advice": "Check the bus master or controller, the cable, and the industrial PC's adapter.",
    }
)
BUILT_IN = (NO_ANSWER, DEAD_BUS)
