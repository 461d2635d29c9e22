"""A transaction's values under the names that a profile gives them."""

from collections.abc import Sequence

from pitlamp.errors import PitlampError
from pitlamp.process.document_files import Folder
from pitlamp.profiles.assets import find_profile
from pitlamp.profiles.layout import lay_out
from pitlamp.profiles.point import Point, Value
from pitlamp.profiles.profile import Profile
from pitlamp_edge.protocols.modbus.messages import Transaction


class Naming:
    def __init__(self, references: Sequence[str]) -> None:
        """Each is `PROFILE` for every unit, or `UNIT=PROFILE` for one."""
        self._profiles: dict[int | None, Profile] = {}
        for reference in references:
            unit, _, name = reference.partition("=")
            is_for_one = unit.isdecimal() and name
            try:
                profile = find_profile(name if is_for_one else reference, Folder())
            except ValueError as error:
                raise PitlampError(f"--profile {reference}: {error}") from None
            self._profiles[int(unit) if is_for_one else None] = profile

    def points_in(self, transaction: Transaction) -> list[tuple[Point, Value]]:
        request = transaction.request
        profile = self._profiles.get(request.unit) or self._profiles.get(None)
        block = transaction.read if request.unpack else request.written
        if not profile or not block:
            return []
        layout = lay_out(profile.all_points, block.table, block.address, len(block.values))
        return [(point, point.value_of(block.values[span])) for point, span in layout.mapped]
