"""Which node reads which of an asset's points, and where they then lie as registers."""

import re
from typing import NamedTuple

from pitlamp.profiles.assets import Equipment
from pitlamp.profiles.point import Point
from pitlamp.profiles.profile import Profile
from pitlamp.profiles.raw_types import RawType
from pitlamp.tables import Table
from pitlamp_edge.protocols.drive_logger.packets import ALL_NODES, SLOTS, Parameter, ReadKind
from pitlamp_edge.protocols.modbus.messages import Block, Span

_PLACE = re.compile(r"(?:(?P<node>\+?[0-9]{1,5})/)?(?P<kind>index|id)=(?P<number>[0-9]{1,5})")
_MOTOR_FREQUENCY = Point(name="index.188", node="index=188", type=RawType.INT32)
_REGISTERS_A_NODE = 2 * SLOTS


class Wiring(NamedTuple):
    """Of one node."""

    unit: int
    parameters: tuple[Parameter, ...]
    first_register: int

    @property
    def span(self) -> Span:
        return Span(Table.HOLDING, self.first_register, _REGISTERS_A_NODE)

    def block(self, values: tuple[int, ...]) -> Block:
        halves = tuple(half for value in values for half in divmod(value, 0x10000))
        return Block(Table.HOLDING, self.first_register, halves)


def wirings_of(asset: Equipment) -> dict[int, Wiring]:
    """By node. Raises ValueError if a logger cannot read this asset."""
    wanted: dict[int, dict[Parameter, None]] = {}
    for point in _profile_of(asset).points:
        node, parameter = _place_of(point, asset.unit)
        wanted.setdefault(node, {})[parameter] = None
        if len(wanted[node]) > SLOTS:
            raise ValueError(f"node {node} can read {SLOTS} parameters, so not {point.name} too")
    return {
        node: Wiring(asset.unit, tuple(parameters), at * _REGISTERS_A_NODE)
        for at, (node, parameters) in enumerate(wanted.items())
    }


def as_registers(asset: Equipment) -> Equipment:
    """The same asset, with an address in place of each point's node."""
    wirings, profile = wirings_of(asset), _profile_of(asset)

    def placed(point: Point) -> Point:
        node, parameter = _place_of(point, asset.unit)
        end = wirings[node].first_register + 2 * (wirings[node].parameters.index(parameter) + 1)
        place = {"node": None, "table": Table.HOLDING, "address": end - point.type.registers}
        half = {"half": point.half or "low"} if point.type.bits == 8 else {}
        return point.model_copy(update=place | half)

    points = [placed(point) for point in profile.points]
    return asset.model_copy(update={"profile": Profile(version=1, points=points)})


def _profile_of(asset: Equipment) -> Profile:
    if asset.profile and asset.profile.points:
        return asset.profile
    return Profile(version=1, points=[_MOTOR_FREQUENCY])


def _place_of(point: Point, unit: int) -> tuple[int, Parameter]:
    place = _PLACE.fullmatch(point.node or "")
    if place is None:
        raise ValueError(
            f"for a drive logger, {point.name} needs a `node` such as index=188 or +1/id=2"
        )
    if point.type is RawType.STRING or point.type.bits > 32:
        raise ValueError(f"{point.name} cannot be a {point.type}: a parameter has 32 bits")
    given, number = place["node"] or "+0", int(place["number"])
    node = int(given) + unit * given.startswith("+")
    if node >= ALL_NODES or number > 0xFFFF:
        raise ValueError(f"{point.name}: nodes go up to 65534, and indexes and ids to 65535")
    return node, Parameter(ReadKind[place["kind"].upper()], number)
