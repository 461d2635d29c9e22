"""The fleet, worst first."""

from typing import Annotated

from pydantic import BaseModel, Field

from pitlamp.health.state import Light
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Edge, Site
from pitlamp_services.health import standing


class FleetSearch(BaseModel):
    search: Annotated[
        str, Field(max_length=200, description="Part of a site's or customer's name.")
    ] = ""
    offset: Annotated[int, Field(ge=0, lt=2**31)] = 0
    limit: Annotated[int, Field(ge=1, le=200)] = 50


class FleetRow(BaseModel):
    site: Site
    light: Light
    assets: dict[Light, int]
    edges: list[Edge]


class Fleet(BaseModel):
    sites: list[FleetRow]
    totals: dict[Light, int] = Field(description="Of all the sites that were found.")
    next_offset: int | None


def fleet(db: Connection, wanted: FleetSearch) -> Fleet:
    words = wanted.search.casefold().split()
    sites = {
        site.id: site
        for site in registry.all_sites(db)
        if all(word in f"{site.name} {site.organisation}".casefold() for word in words)
    }
    found = [each for each in standing.site_lights(db) if each.site_id in sites]
    end = wanted.offset + wanted.limit
    shown = found[wanted.offset : end]
    edges = registry.edges_at(db, [each.site_id for each in shown])
    rows = [
        FleetRow(
            site=sites[s.site_id],
            light=s.light,
            assets=s.assets,
            edges=[e for e in edges if e.site_id == s.site_id],
        )
        for s in shown
    ]
    totals = {light: sum(each.light == light for each in found) for light in standing.WORST_FIRST}
    return Fleet(sites=rows, totals=totals, next_offset=end if end < len(found) else None)
