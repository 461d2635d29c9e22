"""One write to a node."""

import time
from decimal import Decimal

from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaStatusCodeError

from pitlamp.errors import PitlampError
from pitlamp.profiles.point import Point, Value
from pitlamp_edge.sources.opcua_client.connection import explain
from pitlamp_edge.sources.opcua_client.session import Session, content_of
from pitlamp_edge.sources.opcua_client.values import (
    reading_of,
    status_name,
    value_of,
    variant_for,
)
from pitlamp_edge.sources.source import ExpiredError, NotDoneError, UnknownOutcomeError

# Any other status, such as a gateway's BadTimeout, may come after the value has gone on.
_REFUSALS = {
    "BadAttributeIdInvalid",
    "BadNodeIdInvalid",
    "BadNodeIdUnknown",
    "BadNotWritable",
    "BadOutOfRange",
    "BadSecurityModeInsufficient",
    "BadServiceUnsupported",
    "BadSessionIdInvalid",
    "BadSessionNotActivated",
    "BadTypeMismatch",
    "BadUserAccessDenied",
    "BadWriteNotSupported",
}


class Write:
    def __init__(self, point: Point, value: Decimal, deadline: float) -> None:
        self._point, self._value, self._deadline = point, value, deadline
        self._may_have_left = self._was_accepted = False

    async def carry_out(self, session: Session) -> Value:
        await session.read_namespaces()
        if (node := session.resolve(str(self._point.node))) is None:
            raise NotDoneError(f"the server lacks the namespace of {self._point.node}")
        try:
            variant = variant_for(self._point, self._value, await _type_of(node, session))
        except ValueError as error:
            raise NotDoneError(f"{self._point.name}: {error}") from None

        await self._send(node, variant, session)
        (data,) = await session.read([node])
        return value_of(self._point, reading_of(data))

    def outcome_after(self, error: BaseException) -> PitlampError:
        if isinstance(error, NotDoneError):
            return error
        if self._was_accepted:
            return UnknownOutcomeError(f"it was accepted, but not read back: {explain(error)}")
        if self._may_have_left:
            return UnknownOutcomeError(f"it was sent, but {explain(error)}")
        return NotDoneError(f"it was not sent: {explain(error)}")

    async def _send(self, node: ua.NodeId, variant: ua.Variant, session: Session) -> None:
        # Many servers refuse a value that comes with a status or a time.
        value = ua.WriteValue(node, ua.UInt32(AttributeIds.Value))
        value.Value = ua.DataValue(variant, StatusCode=None)

        self._may_have_left = True  # first, as the thread that waits may give up at any moment
        if time.monotonic() >= self._deadline:
            raise ExpiredError
        try:
            (status,) = await session.services.write(ua.WriteParameters([value]))
            status.check()
        except UaStatusCodeError as error:
            # An error that ends the channel is handed to every call, whichever it was about.
            if status_name(error.code) in _REFUSALS and session.connection.is_open:
                raise NotDoneError(f"the server refused it: {status_name(error.code)}") from None
            raise
        self._was_accepted = True


async def _type_of(node: ua.NodeId, session: Session) -> ua.VariantType:
    (declared,) = await session.read([node], AttributeIds.DataType)
    if declared.StatusCode:
        declared.StatusCode.check()
    (now,) = await session.read([node])
    if now.Value and now.Value.is_array:
        raise ValueError("its node is an array")
    kind = await data_type_to_variant_type(session.connection.get_node(content_of(declared)))
    # A node may declare no more than Number, and then its value tells.
    return now.Value.VariantType if kind is ua.VariantType.Variant and now.Value else kind
