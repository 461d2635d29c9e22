"""What an ended demand means to whoever made it."""

from pitlamp.profiles.point import Point, Value
from pitlamp_edge.polling.turns import Demand, Ending, Result
from pitlamp_edge.protocols.modbus.names import exception_name
from pitlamp_edge.sources.source import ExpiredError, NotDoneError, UnknownOutcomeError


def require_values(demand: Demand, trouble: str) -> None:
    if demand.ending is not Ending.DONE or demand.read_back is None:
        raise _not_done(demand, trouble)


def value_read_back(demand: Demand, point: Point, trouble: str) -> Value:
    assert demand.write
    if demand.ending is Ending.REFUSED or (demand.ending and demand.write_result is None):
        raise _not_done(demand, trouble)

    is_confirmed = demand.write_result is Result.ANSWERED
    if demand.read_back is None:
        raise UnknownOutcomeError(
            "the unit confirmed the write, but it could not be read back"
            if is_confirmed
            else "the unit neither confirmed the write nor let it be read back"
        )
    value = point.value_of(demand.read_back.values)
    if not is_confirmed and demand.read_back.values != demand.write.values:
        raise UnknownOutcomeError(
            f"the unit did not confirm the write, and now reads {point.shown(value)}"
        )
    return value


def _not_done(demand: Demand, trouble: str) -> NotDoneError:
    if demand.ending in (Ending.EXPIRED, None):
        return ExpiredError()
    if demand.ending is Ending.ABANDONED:
        return NotDoneError(trouble or "the source has stopped polling this unit")
    if demand.exception:
        return NotDoneError(f"the unit answered: {exception_name(demand.exception)}")
    return NotDoneError("the unit does not answer")
