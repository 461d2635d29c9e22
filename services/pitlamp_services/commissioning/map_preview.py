"""An uploaded map, and the values that its points would have."""

from pydantic import BaseModel, Field

from pitlamp.documents import to_yaml
from pitlamp.errors import PitlampError
from pitlamp.maps.importing import import_map
from pitlamp.maps.options import MapOptions
from pitlamp.profiles.point import Point
from pitlamp_services.refusals import RefusalError


class Skipped(BaseModel):
    place: str
    reason: str


class Preview(BaseModel):
    points: list[dict[str, object]] = Field(
        description="As `pitlamp map import --json` gives them."
    )
    skipped: list[Skipped]
    notes: list[str]
    profile: str = Field(description="As YAML.")


def preview(content: bytes, options: MapOptions, registers: dict[str, int] | None) -> Preview:
    """`registers` are an asset's latest unmapped values, by point name."""
    try:
        imported = import_map(content, options)
    except PitlampError as error:
        raise RefusalError(422, "map_not_understood", str(error)) from None

    points = imported.summary()
    for summary, point in zip(points, imported.profile.points, strict=True):
        summary |= {} if registers is None else {"value": _value(point, registers)}
    skipped = [Skipped(**each._asdict()) for each in imported.skipped]
    return Preview(
        points=points, skipped=skipped, notes=imported.notes, profile=to_yaml(imported.profile)
    )


def _value(point: Point, registers: dict[str, int]) -> str:
    names = [point.table.point_name(address) for address in point.addresses]
    if not all(name in registers for name in names):
        return "not logged raw"
    return point.shown(point.value_of([registers[name] for name in names]))
