"""A client's write goes to the allow-list, never to the node. Only a sample changes a node."""

import asyncio
import logging
import struct
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple, TypeAlias
from weakref import WeakSet

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from pitlamp.profiles.point import Point, Value
from pitlamp.profiles.raw_types import RawType, number_in
from pitlamp_edge.commands.allow_list import AllowedWrite
from pitlamp_edge.opcua_server.lane import Lane
from pitlamp_edge.opcua_server.mirror import Variable
from pitlamp_edge.opcua_server.settings import UserSettings
from pitlamp_edge.sources.source import ExpiredError, NotDoneError, UnknownOutcomeError

log = logging.getLogger(__name__)

Write: TypeAlias = Callable[[str, str, str, Decimal], Value]
"""Given actor, asset, point and value, it checks, writes, reads back and audits. It may block."""
Refuse: TypeAlias = Callable[[str, str, str, str, str], None]
"""Given actor, asset, point, value and reason, it audits what never reached `Write`."""

_NUMBERS = range(ua.VariantType.Boolean.value, ua.VariantType.Double.value + 1)
_SINGLE_PRECISION = Decimal(2) ** -23


class Writer(NamedTuple):
    user: UserSettings
    still_waits: Callable[[], bool]

    @property
    def actor(self) -> str:
        return f"opcua:{self.user.name}"


class Writes:
    def __init__(
        self,
        points: Mapping[ua.NodeId, Variable],
        every_node: AddressSpace,
        allowed: Mapping[tuple[str, str], AllowedWrite],
        write: Write,
        refuse: Refuse,
    ) -> None:
        self._points, self._every_node, self._allowed = points, every_node, allowed
        self._write, self._refuse = write, refuse
        self._lanes: WeakSet[Lane] = WeakSet()

    def new_lane(self) -> Lane:
        """One for each connection: its writes stay in order, and wait for nobody else's."""
        lane = Lane()
        self._lanes.add(lane)
        return lane

    async def finish(self) -> None:
        """Waits for those under way, so that each is audited."""
        for lane in list(self._lanes):
            await asyncio.to_thread(lane.finish)

    def attempt(self, writer: Writer, request: ua.WriteValue) -> int:
        """Gives the status for the client. It blocks, so it belongs in a lane."""
        if variable := self._points.get(request.NodeId):
            return self._attempt(writer, variable, request)
        is_known = request.NodeId in self._every_node
        return StatusCodes.BadNotWritable if is_known else StatusCodes.BadNodeIdUnknown

    def _attempt(self, writer: Writer, variable: Variable, request: ua.WriteValue) -> int:
        names, variant = (variable.asset, variable.name), request.Value.Value or ua.Variant()
        if objection := _objection(writer, request, variant):
            code, reason = objection
            try:
                self._refuse(writer.actor, *names, str(variant.Value)[:120], reason)
            except Exception:
                log.exception("OPC UA server: cannot audit a refused write to %r", names)
            return code

        value = _number_in(variant)
        try:
            read_back = self._write(writer.actor, *names, value)
        except NotDoneError as error:
            return self._why_not(names, value, error)
        except UnknownOutcomeError:
            return StatusCodes.Uncertain
        except Exception:  # such as a full disk under the audit, which may come after the write
            log.exception("OPC UA server: a write to %r has failed", names)
            return StatusCodes.Uncertain
        has_taken = _has_taken(variable.point, value, read_back)
        return StatusCodes.Good if has_taken else StatusCodes.Uncertain

    def _why_not(self, names: tuple[str, str], value: Decimal, error: NotDoneError) -> int:
        entry = self._allowed.get(names)
        if entry is None:
            return StatusCodes.BadNotWritable
        if not entry.min <= value <= entry.max:
            return StatusCodes.BadOutOfRange
        return (
            StatusCodes.BadTimeout
            if isinstance(error, ExpiredError)
            else StatusCodes.BadRequestNotAllowed
        )


def _objection(writer: Writer, request: ua.WriteValue, value: ua.Variant) -> tuple[int, str] | None:
    if not writer.user.may_write:
        return StatusCodes.BadUserAccessDenied, "this user may not write"
    if request.AttributeId != AttributeIds.Value:
        return StatusCodes.BadNotWritable, "only a point's value can be written"
    if request.IndexRange or (request.Value.StatusCode and not request.Value.StatusCode.is_good()):
        return StatusCodes.BadWriteNotSupported, "a status or an index range cannot be written"
    if value.VariantType.value not in _NUMBERS or not isinstance(value.Value, int | float):
        return StatusCodes.BadTypeMismatch, "the value is not a single number"
    if not Decimal(value.Value).is_finite():
        return StatusCodes.BadOutOfRange, "the value is not finite"
    if not writer.still_waits():
        return StatusCodes.BadTimeout, str(ExpiredError())
    return None


def _number_in(variant: ua.Variant) -> Decimal:
    """As the operator typed it: 0.1 in single precision is not 0.10000000149."""
    if variant.VariantType is ua.VariantType.Float:
        return number_in(struct.pack(">f", variant.Value), RawType.FLOAT32) or Decimal(0)
    is_whole = variant.Value == int(variant.Value)
    return Decimal(int(variant.Value) if is_whole else repr(variant.Value))


def _has_taken(point: Point | None, asked: Decimal, read_back: Value) -> bool:
    """As nearly as the register can hold it."""
    if not isinstance(read_back, Decimal) or point is None:
        return False
    if point.type.is_integer and not point.node:
        return abs(read_back - asked) <= abs(point.scale) / 2
    return abs(read_back - asked) <= abs(asked - point.offset) * _SINGLE_PRECISION
