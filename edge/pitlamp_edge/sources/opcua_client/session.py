"""Calls to a server, each within its limits."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaStatusCodeError

from pitlamp.errors import PitlampError
from pitlamp_edge.sources.opcua_client.connection import Connection
from pitlamp_edge.sources.opcua_client.nodes import NodeAddress
from pitlamp_edge.sources.opcua_client.values import status_name

MOST_A_CALL = 500

_STATED_LIMITS = {
    "read": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "browse": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
    "monitor": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}
_TOO_MUCH = {
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
}

Asked = TypeVar("Asked")
Answer = TypeVar("Answer")


def node_id(identifier: Any, index: int = 0) -> ua.NodeId:
    return ua.NodeId(identifier, ua.Int16(index))


def content_of(data: ua.DataValue) -> Any:
    """None unless it is good."""
    is_good = data.StatusCode is None or data.StatusCode.is_good()
    return data.Value.Value if data.Value and is_good else None


class Session:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.services = connection.uaclient
        self.namespaces: list[str] = []
        self.server_started: object = None
        self._limits = dict.fromkeys(_STATED_LIMITS, MOST_A_CALL)

    async def open(self) -> None:
        await self.connection.open()
        standard = [ObjectIds.Server_ServerStatus_StartTime, *_STATED_LIMITS.values()]
        self.server_started, *limits = map(content_of, await self.read([*map(node_id, standard)]))
        for service, limit in zip(_STATED_LIMITS, limits, strict=True):
            if isinstance(limit, int) and limit > 0:
                self._limits[service] = min(limit, self._limits[service])
        await self.read_namespaces()

    async def read_namespaces(self) -> None:
        (data,) = await self.read([node_id(ObjectIds.Server_NamespaceArray)])
        uris = content_of(data)
        self.namespaces = uris if isinstance(uris, list) else []

    def resolve(self, node: str) -> ua.NodeId | None:
        """None if the server lacks its namespace."""
        address = NodeAddress.parse(node)
        index = address.index_among(self.namespaces)
        return None if index is None else node_id(address.identifier, index)

    def address_of(self, node: ua.NodeId) -> str:
        index = node.NamespaceIndex
        uri = self.namespaces[index] if 0 < index < len(self.namespaces) else None
        is_usable = uri and self.namespaces.index(uri) == index
        return str(NodeAddress(uri if uri and is_usable else index, node.Identifier))

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        async def call(some: list[ua.NodeId]) -> list[ua.DataValue]:
            wanted = [ua.ReadValueId(node, ua.UInt32(attribute)) for node in some]
            both = ua.TimestampsToReturn.Both
            return await self.services.read(
                ua.ReadParameters(TimestampsToReturn=both, NodesToRead=wanted)
            )

        return await self.in_parts("read", nodes, call)

    async def in_parts(
        self,
        service: str,
        asked: Sequence[Asked],
        call: Callable[[list[Asked]], Awaitable[list[Answer]]],
    ) -> list[Answer]:
        """Not every server states its limits, so a call that is too much is halved."""
        answers: list[Answer] = []
        while part := list(asked[len(answers) : len(answers) + self._limits[service]]):
            try:
                results = await call(part) or []
            except UaStatusCodeError as error:
                if len(part) == 1 or status_name(error.code) not in _TOO_MUCH:
                    raise
                self._limits[service] = len(part) // 2
                continue
            if len(results) != len(part):
                raise PitlampError(f"the server gave {len(results)} results for {len(part)} nodes")
            answers += results
        return answers
