"""What can be said at one moment: of the asset, and of each bound of its envelope."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

from pitlamp.evidence.report import Reason, Row, Side
from pitlamp.health.expressions import Values, compiled
from pitlamp.health.ratings import Bound
from pitlamp.model import Quality


class Unknown(NamedTuple):
    reason: Reason
    points: tuple[str, ...] = ()


class Outside(NamedTuple):
    side: Side
    value: float
    limit: float

    @property
    def beyond(self) -> float:
        return abs(self.value - self.limit)


Judgement: TypeAlias = Literal["inside", "not_applicable"] | Outside | Unknown


def absence(online: Row | None) -> Unknown | None:
    """Why none of the asset's values hold, if they do not."""
    if online is None:
        return Unknown(Reason.NO_DATA)
    if online.quality is not Quality.GOOD:
        return Unknown(Reason.UNHEARD)
    return None if online.value == 1 else Unknown(Reason.OFFLINE)


def judge(bound: Bound, values: Values, latest: Mapping[str, Row]) -> Judgement:
    """One side that is crossed is enough to be outside. To be inside, both must be known."""
    applies = compiled(bound.only_while).truth(values) if bound.only_while else True
    if applies is False:
        return "not_applicable"

    value = compiled(bound.of).number(values)
    if applies and value is not None:
        lowest = compiled(bound.min).number(values) if bound.min else value
        highest = compiled(bound.max).number(values) if bound.max else value
        if highest is not None and value > highest:
            return Outside("above", value, highest)
        if lowest is not None and value < lowest:
            return Outside("below", value, lowest)
        if lowest is not None and highest is not None:
            return "inside"

    lacking = tuple(point for point in bound.points if values.get(point) is None)
    if any(point in latest and latest[point].quality is Quality.BAD for point in lacking):
        return Unknown(Reason.BAD_QUALITY, lacking)
    return Unknown(Reason.NO_VALUE if lacking else Reason.NOT_COMPUTABLE, lacking)
