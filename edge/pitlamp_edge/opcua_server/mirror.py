"""Keeps the address space in step with the sources: their settings, and their samples."""

import asyncio
import logging
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from pitlamp.model import ONLINE, Quality, Sample
from pitlamp.profiles.point import Point
from pitlamp_edge.opcua_server import values
from pitlamp_edge.opcua_server.arrivals import Arrivals
from pitlamp_edge.opcua_server.nodes import Nodes, node_id
from pitlamp_edge.sources.settings import SourceSettings
from pitlamp_edge.sources.source import Source

log = logging.getLogger(__name__)

MOST_UNLISTED_POINTS = 20_000
_FOLDER = "Assets"
_STEPS_IN_A_TURN = 100


@dataclass(slots=True)
class Variable:
    asset: str
    name: str
    node: ua.NodeId
    type: ua.VariantType
    point: Point | None
    """None if it is in no profile."""
    sample: Sample | None = None

    @property
    def is_unlisted(self) -> bool:
        return self.point is None and self.name != ONLINE


@dataclass(slots=True)
class _Asset:
    variables: dict[str, Variable] = field(default_factory=dict)
    is_online: bool = False


class Mirror:
    def __init__(
        self,
        nodes: Nodes,
        arrivals: Arrivals,
        sources: Sequence[Source[Any]],
        allowed: Container[tuple[str, str]],
    ) -> None:
        self.variables: dict[ua.NodeId, Variable] = {}
        self._nodes, self._arrivals = nodes, arrivals
        self._sources, self._allowed = sources, allowed
        self._settings: list[SourceSettings | None] = [None] * len(sources)
        self._assets: dict[str, _Asset] = {}
        self._possible_assets: set[str] = set()
        self._unlisted_points = self._steps = 0
        self._has_warned = False
        self._busy = asyncio.Lock()
        nodes.add_folder((_FOLDER,))

    async def catch_up(self) -> None:
        async with self._busy:
            # In this order, no sample is newer than the settings that it is judged by.
            samples = self._arrivals.take()
            settings = [source.wanted for source in self._sources]
            if any(new is not old for new, old in zip(settings, self._settings, strict=True)):
                self._settings = list(settings)
                await self._arrange(settings)
            await self._follow(samples)

    async def _arrange(self, sources: list[SourceSettings]) -> None:
        self._possible_assets = {name for source in sources for name in source.all_names()}
        listed: dict[str, list[Point]] = {source.name: [] for source in sources}
        for source in sources:
            listed |= {source.asset_name(each.unit): each.points for each in source.assets}

        for name, asset in list(self._assets.items()):
            was_heard = asset.variables[ONLINE].sample is not None
            if name in listed or (name in self._possible_assets and was_heard):
                kept = {point.name for point in listed.get(name, [])}
                await self._drop(
                    [v for v in asset.variables.values() if v.point and v.name not in kept]
                )
            else:
                await self._drop(list(asset.variables.values()))
                await self._nodes.remove([node_id((_FOLDER, name))])
                del self._assets[name]

        for name, points in listed.items():
            asset = await self._asset(name)
            for point in points:
                known = asset.variables.get(point.name)
                if not known or known.point != point:
                    is_allowed = (name, point.name) in self._allowed
                    shape = values.shape_of_point(point, is_allowed=is_allowed)
                    await self._define(name, point.name, shape, point)

    async def _follow(self, samples: list[Sample]) -> None:
        returned: dict[str, _Asset] = {}
        for sample in samples:
            if (variable := await self._variable_for(sample)) is None:
                continue
            variable.sample, asset = sample, self._assets[sample.asset]
            if sample.point == ONLINE:
                asset.is_online = sample.quality is Quality.GOOD and bool(sample.value)
                if asset.is_online:
                    returned[sample.asset] = asset
                else:
                    await self._show_all(asset)
            await self._show(variable)

        # Last, or an old value would look good just before the new one from the same reply.
        for asset in returned.values():
            await self._show_all(asset)

    async def _variable_for(self, sample: Sample) -> Variable | None:
        """It is made, or dropped, if that is what the sample means."""
        if sample.asset not in self._possible_assets:
            return None
        variable = (await self._asset(sample.asset)).variables.get(sample.point)
        if variable and not variable.is_unlisted:
            return variable
        if sample.quality is Quality.STALE and sample.value is None:  # its source has ended it
            await self._drop([variable] if variable else [])
            return None
        if variable or not self._has_room():
            return variable
        return await self._define(sample.asset, sample.point, values.shape_of_sample(sample))

    def _has_room(self) -> bool:
        if self._unlisted_points < MOST_UNLISTED_POINTS:
            return True
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "OPC UA server: shows only %d points that are in no profile", MOST_UNLISTED_POINTS
            )
        return False

    async def _asset(self, name: str) -> _Asset:
        if name not in self._assets:
            self._assets[name] = _Asset()
            self._nodes.add_folder((_FOLDER, name))
            await self._define(name, ONLINE, values.ONLINE_SHAPE)
        return self._assets[name]

    async def _define(
        self, asset: str, name: str, shape: values.Shape, point: Point | None = None
    ) -> Variable:
        node = await self._nodes.define((_FOLDER, asset, name), shape)
        old, new = self.variables.get(node), Variable(asset, name, node, shape.type, point)
        self._unlisted_points += new.is_unlisted - bool(old and old.is_unlisted)
        self.variables[node] = self._assets[asset].variables[name] = new
        await self._let_clients_in()
        return new

    async def _drop(self, variables: list[Variable]) -> None:
        for variable in variables:
            del self.variables[variable.node], self._assets[variable.asset].variables[variable.name]
            self._unlisted_points -= variable.is_unlisted
        await self._nodes.remove([variable.node for variable in variables])

    async def _show_all(self, asset: _Asset) -> None:
        for variable in asset.variables.values():
            await self._show(variable)

    async def _show(self, variable: Variable) -> None:
        is_online = self._assets[variable.asset].is_online
        value = values.reading(variable.sample, variable.type, is_online=is_online)
        await self._nodes.show(variable.node, value)
        await self._let_clients_in()

    async def _let_clients_in(self) -> None:
        self._steps += 1
        if self._steps % _STEPS_IN_A_TURN == 0:
            await asyncio.sleep(0)
