"""A site's `bus.*` points, by edge, port and unit."""

from collections import defaultdict

from pydantic import BaseModel, Field

from pitlamp.model import BUS_PREFIX, ONLINE
from pitlamp_services.bus_view.findings import Finding, findings_of
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Edge, Site
from pitlamp_services.historian import readings
from pitlamp_services.historian.readings import Asset, AssetState


class Member(BaseModel):
    asset: Asset
    figures: dict[str, float] = Field(description="Its `bus.*` points, without that prefix.")


class Port(Member):
    units: list[Member]
    findings: list[Finding]


class EdgeBuses(BaseModel):
    edge: Edge
    is_away: bool
    ports: list[Port]


def diagnose(db: Connection, site: Site) -> list[EdgeBuses]:
    assets = [asset for asset in readings.assets_of_site(db, site.id) if not asset.moved_at]
    figures: dict[int, dict[str, float]] = defaultdict(dict)
    sources: dict[int, str] = {}
    for point in readings.points_of(db, assets):
        if point.name == ONLINE:
            sources[point.asset_id] = point.source
        elif (
            point.name.startswith(BUS_PREFIX)
            and point.value is not None
            and point.quality != "stale"
        ):
            figures[point.asset_id][point.name.removeprefix(BUS_PREFIX)] = point.value

    # The asset that stands for a port has no source, and gives its name to its units' source.
    on_port: dict[tuple[int, str | None], list[Member]] = defaultdict(list)
    for asset in assets:
        member = Member(asset=asset, figures=figures[asset.id])
        on_port[asset.edge_id, sources.get(asset.id)].append(member)
    return [
        EdgeBuses(
            edge=edge,
            is_away=edge.is_away,
            ports=[_port(port, on_port[edge.id, port.asset.name]) for port in on_port[edge.id, ""]],
        )
        for edge in registry.edges_of(db, site)
    ]


def _port(port: Member, units: list[Member]) -> Port:
    findings = list(findings_of(port.asset, port.figures, is_port=True))
    if port.asset.state is AssetState.ONLINE:  # or else every unit would repeat the one cause
        for unit in units:
            findings += findings_of(unit.asset, unit.figures, is_port=False)
    return Port(asset=port.asset, figures=port.figures, units=units, findings=findings)
