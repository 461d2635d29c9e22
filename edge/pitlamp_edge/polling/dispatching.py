"""Carries out the scheduler's turns with a master."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pitlamp_edge.polling.master import Attempt, Master
from pitlamp_edge.polling.planning import Read
from pitlamp_edge.polling.requests import read_request
from pitlamp_edge.polling.scheduler import Scheduler
from pitlamp_edge.polling.turns import Result, Turn
from pitlamp_edge.protocols.modbus.messages import GATEWAY_EXCEPTIONS, Block, Request
from pitlamp_edge.protocols.modbus.shapes import EXCEPTION_FLAG

ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _BUSY = 1, 2, 3, 6


class Step(NamedTuple):
    turn: Turn
    attempt: Attempt
    result: Result


def take_a_turn(
    scheduler: Scheduler, master: Master, request_to_write: Callable[[Turn], Request]
) -> Step | None:
    turn = scheduler.next(master.line.now())
    if turn is None:
        return None

    demand, not_after = turn.demand, math.inf
    if isinstance(turn.work, Read):
        request = read_request(turn.unit, turn.work.span)
    else:
        request, not_after = request_to_write(turn), demand.deadline if demand else math.inf

    try:
        attempt = master.attempt(request, not_after)
    finally:
        if demand and request.written and master.is_amid is request:
            demand.write_result = Result.SILENT
    result = _result_of(request, attempt)
    if demand and attempt.request is request and attempt.reply:
        if attempt.reply[1] & EXCEPTION_FLAG:
            demand.exception = demand.exception or attempt.reply[2]
        elif request.unpack and request.span:
            demand.read_back = Block(*request.span[:2], request.unpack(attempt.reply, 3))
    scheduler.finished(turn, result, master.line.now())
    return Step(turn, attempt, result)


def _result_of(request: Request, attempt: Attempt) -> Result:
    if attempt.request is not request:
        return Result.AGAIN if attempt.has_cleared_the_way else Result.NOT_SENT
    if attempt.reply is None:
        return Result.SILENT
    if not attempt.reply[1] & EXCEPTION_FLAG:
        return Result.ANSWERED
    if attempt.reply[2] in GATEWAY_EXCEPTIONS:
        return Result.SILENT
    if attempt.reply[2] in (_ILLEGAL_ADDRESS, _ILLEGAL_VALUE):
        return Result.ILLEGAL
    # Any other exception, such as a device failure, leaves open whether a write took effect.
    is_turned_down = request.written and attempt.reply[2] in (ILLEGAL_FUNCTION, _BUSY)
    return Result.ILLEGAL if is_turned_down else Result.EXCEPTION
