"""Which of a profile's points are the speeds of a hook."""

from collections.abc import Sequence

from pydantic import Field

from pitlamp.documents import Section, refuse_repeats
from pitlamp.model import Name
from pitlamp.profiles.point import Point

METRES_A_SECOND = {"m/s": 1, "mm/s": 0.001, "m/min": 1 / 60, "ft/s": 0.3048, "ft/min": 0.3048 / 60}


class PathSpeeds(Section):
    x: Name = Field(description="Along the runway.")
    y: Name = Field(description="Across it.")
    z: Name = Field(description="Upwards.")

    def among(self, points: Sequence[Point]) -> list[Point]:
        """Raises ValueError unless all three are there, and are speeds."""
        names, known = [self.x, self.y, self.z], {point.name: point for point in points}
        refuse_repeats("the path's speed", names)
        for name in names:
            if name not in known:
                raise ValueError(f"the path names {name!r}, which is no point")
            if known[name].unit not in METRES_A_SECOND:
                raise ValueError(f"the path needs {name} in one of {', '.join(METRES_A_SECOND)}")
        return [known[name] for name in names]
