"""Walks a server's address space, for its variables and what it says of them."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError

from pitlamp.errors import PitlampError
from pitlamp_edge.sources.opcua_client.session import Session, content_of, node_id
from pitlamp_edge.sources.opcua_client.values import NUMBER_TYPES, TEXT_TYPES, status_name

_MOST_REFERENCES = 100_000
"""Of one node: a server's continuation points need never end."""
_DESCRIBING = {"EURange", "EngineeringUnits", "EnumStrings", "EnumValues"}
_DESCRIBING |= {"TrueState", "FalseState", "InstrumentRange", "ValuePrecision", "ValueAsText"}
_ATTRIBUTES = ("DataType", "ValueRank", "UserAccessLevel", "Description")
_ABOUT_THE_SERVER = (ObjectIds.Server, ObjectIds.Aliases)


@dataclass
class Variable:
    node: ua.NodeId
    address: str
    path: tuple[str, ...]
    facts: dict[str, Any] = field(default_factory=dict)
    """Its attributes and describing properties, by their names in the standard."""
    kind: ua.VariantType = ua.VariantType.Null


class Browser:
    def __init__(self, session: Session, progress: Callable[[int], None]) -> None:
        self._session, self._progress = session, progress
        self.left_out: Counter[str] = Counter()
        self._properties: list[tuple[dict[str, Any], str, ua.NodeId]] = []

    async def variables(self, start: str, depth: int, most: int) -> list[Variable]:
        """Those that hold one number or text. `most` counts every node that is visited."""
        found = await self._walk(await self._root(start), depth, most)
        for name in _ATTRIBUTES:
            answers = await self._session.read([v.node for v in found], AttributeIds[name])
            for variable, data in zip(found, answers, strict=True):
                variable.facts[name] = content_of(data)

        scalars = [each for each in found if not _is_array(each.facts["ValueRank"])]
        await self._learn_types(scalars)
        usable = [each for each in scalars if each.kind in {*NUMBER_TYPES, *TEXT_TYPES}]
        self.left_out["arrays"] += len(found) - len(scalars)
        self.left_out["structures and other types"] += len(scalars) - len(usable)

        answers = await self._session.read([node for _, _, node in self._properties])
        for (facts, name, _), data in zip(self._properties, answers, strict=True):
            facts.setdefault(name, content_of(data))
        return usable

    async def _root(self, start: str) -> tuple[Variable, bool]:
        """With whether it is a variable itself."""
        if (node := self._session.resolve(start)) is None:
            raise PitlampError(f"the server lacks the namespace of {start}")
        (kind,) = await self._session.read([node], AttributeIds.NodeClass)
        if kind.StatusCode and not kind.StatusCode.is_good():
            raise PitlampError(f"cannot browse {start}: {status_name(kind.StatusCode.value)}")
        if content_of(kind) != ua.NodeClass.Variable:
            return Variable(node, start, ()), False
        (name,) = await self._session.read([node], AttributeIds.DisplayName)
        path = (getattr(content_of(name), "Text", None) or "",)
        return Variable(node, self._session.address_of(node), path), True

    async def _walk(self, root: tuple[Variable, bool], depth: int, most: int) -> list[Variable]:
        """Breadth first, so that each node goes by its shortest path, and only once."""
        level, found = [root[0]], [root[0]] if root[1] else []
        seen = {root[0].node, *map(node_id, _ABOUT_THE_SERVER)}
        visited = 0
        for below in range(depth + 1):
            parents, level = level, []
            for parent, references in zip(parents, await self._children(parents), strict=True):
                for reference, node in references:
                    if self._note_property(parent, reference, node) or node in seen:
                        continue
                    seen.add(node)
                    if below == depth or visited == most:
                        limit = "--depth" if below == depth else "--most"
                        self.left_out[f"nodes beyond {limit}, with all below them"] += 1
                        continue
                    visited += 1
                    name = reference.DisplayName.Text or reference.BrowseName.Name or ""
                    child = Variable(node, self._session.address_of(node), (*parent.path, name))
                    level.append(child)
                    if reference.NodeClass == ua.NodeClass.Variable:
                        found.append(child)
        return found

    def _note_property(
        self, owner: Variable, reference: ua.ReferenceDescription, node: ua.NodeId
    ) -> bool:
        name = reference.BrowseName.Name
        is_property = reference.ReferenceTypeId == node_id(ObjectIds.HasProperty)
        if describes := is_property and name in _DESCRIBING:
            self._properties.append((owner.facts, name, node))
        return describes

    async def _learn_types(self, variables: Sequence[Variable]) -> None:
        by_type: dict[ua.NodeId, list[Variable]] = {}
        for variable in variables:
            if isinstance(data_type := variable.facts["DataType"], ua.NodeId):
                by_type.setdefault(data_type, []).append(variable)

        types = [Variable(node, "", ()) for node in by_type]
        for each, references in zip(types, await self._children(types), strict=True):
            kind = await self._kind_of(each.node)
            for variable in by_type[each.node]:
                variable.kind = kind
                for reference, node in references:  # an enumeration's names are its type's
                    self._note_property(variable, reference, node)

        vague = [each for each in variables if each.kind is ua.VariantType.Variant]
        answers = await self._session.read([each.node for each in vague])
        for variable, data in zip(vague, answers, strict=True):
            if data.Value and not data.Value.is_array:
                variable.kind = data.Value.VariantType

    async def _kind_of(self, data_type: ua.NodeId) -> ua.VariantType:
        """`Variant` if only a value can tell."""
        connection = self._session.connection
        try:
            async with asyncio.timeout(10 * connection.settings.timeout):  # supertypes may loop
                return await data_type_to_variant_type(connection.get_node(data_type))
        except (UaError, ValueError):
            return ua.VariantType.Variant

    async def _children(
        self, parents: Sequence[Variable]
    ) -> list[list[tuple[ua.ReferenceDescription, ua.NodeId]]]:
        answers = await self._session.in_parts("browse", [p.node for p in parents], self._browse)
        return [
            [(each, node) for each in references if (node := self._local(each.NodeId))]
            for references in answers
        ]

    async def _browse(self, nodes: list[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
        wanted = [
            ua.BrowseDescription(
                node,
                ua.BrowseDirection.Forward,
                node_id(ObjectIds.HierarchicalReferences),
                IncludeSubtypes=cast(ua.Boolean, True),
                NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
                ResultMask=ua.UInt32(ua.BrowseResultMask.All),
            )
            for node in nodes
        ]
        parameters = ua.BrowseParameters(NodesToBrowse=wanted)
        parameters.View.Timestamp = ua.get_win_epoch()  # any other time asks for a past view
        results = await self._session.services.browse(parameters)
        answers = [await self._all_of(result) for result in results]
        for at, result in enumerate(results):
            status = status_name(result.StatusCode.value)
            if status == "BadNoContinuationPoints" and len(nodes) > 1:
                (answers[at],) = await self._browse([nodes[at]])
            elif not result.StatusCode.is_good():
                self.left_out[f"nodes that could not be browsed ({status})"] += 1
        self._progress(len(nodes))
        return answers

    async def _all_of(self, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
        references = list(result.References or ())
        for _ in range(_MOST_REFERENCES):
            if not result.ContinuationPoint:
                break
            is_enough = len(references) >= _MOST_REFERENCES
            self.left_out["folders that were too long to finish"] += is_enough
            rest = ua.BrowseNextParameters(cast(ua.Boolean, is_enough), [result.ContinuationPoint])
            results = await self._session.services.browse_next(rest)
            if is_enough:
                break
            (result,) = results
            result.StatusCode.check()
            references += result.References or ()
        return references

    def _local(self, node: ua.NodeId) -> ua.NodeId | None:
        """None if it is another server's."""
        uri, namespaces = getattr(node, "NamespaceUri", None), self._session.namespaces
        if getattr(node, "ServerIndex", 0) or (uri and uri not in namespaces) or node.is_null():
            return None
        return node_id(node.Identifier, namespaces.index(uri) if uri else node.NamespaceIndex)


def _is_array(rank: object) -> bool:
    return isinstance(rank, int) and rank >= ua.ValueRank.OneOrMoreDimensions
