"""What is asked of a server for each node, and what has been heard of it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from asyncua import ua

from pitlamp.profiles.point import Point
from pitlamp_edge.sources.opcua_client.settings import OpcUaSettings
from pitlamp_edge.sources.opcua_client.values import Reading


class Filter(NamedTuple):
    deadband: float = 0
    """In the node's own units."""
    every_sample: bool = False

    def for_the_server(self) -> ua.DataChangeFilter | None:
        if self.every_sample:
            return ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        if not self.deadband:
            return None
        absolute = ua.UInt32(ua.DeadbandType.Absolute)
        return ua.DataChangeFilter(
            ua.DataChangeTrigger.StatusValue, absolute, ua.Double(self.deadband)
        )


@dataclass(eq=False)
class Item:
    node: str
    node_id: ua.NodeId | None
    filter: Filter
    handle: int
    server_id: int | None = None
    """Set while the server monitors it."""
    last: Reading | None = None
    doubted_since: float | None = None
    """When a read gave another value than the subscription, which has said nothing since."""
    ahead_until: float = 0
    """`last` is from a read, so notifications that are older may come until then."""

    def is_behind(self, reading: Reading) -> bool:
        """Whether the reading is known to be newer than the last."""
        return _is_earlier(self.last, reading)

    def has_seen(self, reading: Reading, now: float) -> bool:
        return reading == self.last or (now < self.ahead_until and _is_earlier(reading, self.last))


def filters_of(settings: OpcUaSettings) -> dict[str, Filter]:
    """One for each node, however many points read it."""
    readers = defaultdict(list)
    for asset in settings.assets:
        for point in asset.points:
            readers[str(point.node)].append(point)
    return {node: _filter(points, settings.deadband_at_server) for node, points in readers.items()}


def _filter(points: Sequence[Point], with_deadband: bool) -> Filter:
    if any(point.log == "every_sample" for point in points):
        return Filter(every_sample=True)
    return Filter(float(min(map(_raw_deadband, points))) if with_deadband else 0)


def _raw_deadband(point: Point) -> Decimal:
    """0 where a small step may mean much. A server's percentage is of the range, unlike ours."""
    steps_matter = point.bit is not None or point.signal or point.no_reading or point.labels
    if steps_matter or isinstance(point.deadband, str):
        return Decimal(0)
    return point.deadband / abs(point.scale)


def _is_earlier(first: Reading | None, second: Reading | None) -> bool:
    return bool(first and second and first.stamp and second.stamp and first.stamp < second.stamp)
