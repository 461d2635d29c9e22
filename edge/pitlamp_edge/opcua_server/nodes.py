"""Pitlamp's part of the address space.

asyncua searches all siblings to add a node, and every node to delete one, which would take
minutes for a large profile. So references are made and unmade here.
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from asyncua import ua
from asyncua.server.address_space import NodeData
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from pitlamp_edge.opcua_server.units import unit_information
from pitlamp_edge.opcua_server.values import Shape, data_value

NAMESPACE = "urn:pitlamp:edge:1"
NAMESPACE_INDEX = 2
READ_ONLY, READ_WRITE = 1, 3

NodePath: TypeAlias = tuple[str, ...]
"""Browse names, from the Objects folder down."""

_SCALAR, _LIST = -1, 1
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", ";": "%3B"})


def node_id(path: NodePath) -> ua.NodeId:
    if not path:
        return _standard(ObjectIds.ObjectsFolder)
    text = "/".join(name.translate(_ESCAPES) for name in path)
    return ua.NodeId(ua.String(text), ua.Int16(NAMESPACE_INDEX))


class Nodes:
    def __init__(self, server: InternalServer) -> None:
        self._space, self._management = server.aspace, server.node_mgt_service

    def add_folder(self, path: NodePath) -> None:
        self._add(path, ObjectIds.Organizes, ObjectIds.FolderType, ua.ObjectAttributes())

    async def define(self, path: NodePath, shape: Shape) -> ua.NodeId:
        """Add a variable, or change one under those who subscribe to it. It has no value yet."""
        old = self._space.get(node_id(path))
        if old:
            await self.remove(list(self._children(old)))
            self._unlink([old])
            del self._space[old.nodeid]

        attributes = _variable(shape.type.value, READ_WRITE if shape.is_writable else READ_ONLY)
        attributes.Description = ua.LocalizedText(shape.description)
        new = self._add(path, ObjectIds.HasComponent, _variable_type(shape), attributes)
        for name, described in _properties(shape):
            self._add((*path, name), ObjectIds.HasProperty, ObjectIds.PropertyType, described)

        for attribute, held in old.attributes.items() if old else ():
            new.attributes[attribute].datachange_callbacks = held.datachange_callbacks
        await self.show(new.nodeid, data_value(StatusCodes.BadWaitingForInitialData))
        return new.nodeid

    async def show(self, node: ua.NodeId, value: ua.DataValue) -> None:
        (await self._space.write_attribute_value(node, AttributeIds.Value, value)).check()

    async def remove(self, nodes: Sequence[ua.NodeId]) -> None:
        """With all that is below them. Subscribers are told, rather than left with a good value."""
        leaving = [self._space[node] for node in nodes]
        self._unlink(leaving)
        for node in leaving:
            await self.remove(list(self._children(node)))
            if AttributeIds.Value in node.attributes:
                await self.show(node.nodeid, data_value(StatusCodes.BadNodeIdUnknown))
            for attribute in node.attributes.values():
                for handle in list(attribute.datachange_callbacks):
                    self._space.delete_datachange_callback(handle)
            del self._space[node.nodeid]

    def _children(self, node: NodeData) -> Iterator[ua.NodeId]:
        for reference in node.references:
            if reference.IsForward and reference.NodeId.NamespaceIndex == NAMESPACE_INDEX:
                yield reference.NodeId

    def _unlink(self, nodes: Sequence[NodeData]) -> None:
        leaving = {node.nodeid for node in nodes}
        parents = {ref.NodeId for node in nodes for ref in node.references if not ref.IsForward}
        for parent in (self._space[each] for each in parents):
            parent.references = [ref for ref in parent.references if ref.NodeId not in leaving]

    def _add(
        self,
        path: NodePath,
        reference: int,
        definition: int,
        attributes: ua.ObjectAttributes | ua.VariableAttributes,
    ) -> NodeData:
        is_object = isinstance(attributes, ua.ObjectAttributes)
        namespace = 0 if reference == ObjectIds.HasProperty else NAMESPACE_INDEX
        attributes.DisplayName = ua.LocalizedText(path[-1])
        item = ua.AddNodesItem()
        item.RequestedNewNodeId = node_id(path)
        item.BrowseName = ua.QualifiedName(path[-1], namespace)
        item.NodeClass = ua.NodeClass.Object if is_object else ua.NodeClass.Variable
        item.NodeAttributes = attributes
        item.TypeDefinition = _standard(definition)
        if list(self._management.try_add_nodes([item], check=False)):
            raise ValueError(f"asyncua would not add the node {path}")

        node, parent = self._space[item.RequestedNewNodeId], self._space[node_id(path[:-1])]
        parent.references.append(self._reference(reference, node, is_forward=True))
        node.references.append(self._reference(reference, parent, is_forward=False))
        return node

    def _reference(self, kind: int, to: NodeData, *, is_forward: bool) -> ua.ReferenceDescription:
        reference = ua.ReferenceDescription(ReferenceTypeId=_standard(kind), IsForward=is_forward)
        for name in ("NodeId", "BrowseName", "DisplayName", "NodeClass"):
            variant = self._space.read_attribute_value(to.nodeid, AttributeIds[name]).Value
            setattr(reference, name, variant and variant.Value)
        has_definition = _standard(ObjectIds.HasTypeDefinition)
        reference.TypeDefinition = next(
            each.NodeId for each in to.references if each.ReferenceTypeId == has_definition
        )
        return reference


def _standard(identifier: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(identifier))


def _variable(
    data_type: int, access: int = READ_ONLY, value: object = None
) -> ua.VariableAttributes:
    is_list = isinstance(value, list)
    return ua.VariableAttributes(
        Value=ua.Variant(value),
        DataType=_standard(data_type),
        ValueRank=_LIST if is_list else _SCALAR,
        ArrayDimensions=[0] if is_list else [],
        AccessLevel=access,
        UserAccessLevel=access,
        Historizing=False,
    )


def _variable_type(shape: Shape) -> int:
    if shape.type in (ua.VariantType.Boolean, ua.VariantType.String):
        return ObjectIds.DataItemType
    return ObjectIds.AnalogItemType if shape.range else ObjectIds.BaseAnalogType


def _properties(shape: Shape) -> Iterator[tuple[str, ua.VariableAttributes]]:
    if shape.unit:
        yield (
            "EngineeringUnits",
            _variable(ObjectIds.EUInformation, value=unit_information(shape.unit)),
        )
    if shape.range:
        low, high = map(float, shape.range)
        yield "EURange", _variable(ObjectIds.Range, value=ua.Range(low, high))
    if shape.labels:
        labels = [
            ua.EnumValueType(value, ua.LocalizedText(text))
            for value, text in sorted(shape.labels.items())
        ]
        yield "EnumValues", _variable(ObjectIds.EnumValueType, value=labels)
