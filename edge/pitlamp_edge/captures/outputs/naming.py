"""A transaction's values under the names that a profile gives them."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from pitlamp.errors import PitlampError
from pitlamp.profiles import Point, Profile
from pitlamp_edge.files import find_profile
from pitlamp_edge.protocols.modbus.messages import Transaction
from pitlamp_edge.sources.modbus_listener.layout import lay_out


class Naming:
    def __init__(self, references: Sequence[str]) -> None:
        """Each is `PROFILE` for every unit, or `UNIT=PROFILE` for one."""
        self._profiles: dict[int | None, Profile] = {}
        for reference in references:
            unit, _, name = reference.partition("=")
            is_for_one = unit.isdecimal() and name
            try:
                profile = find_profile(name if is_for_one else reference, Path())
            except ValueError as error:
                raise PitlampError(f"--profile {reference}: {error}") from None
            self._profiles[int(unit) if is_for_one else None] = profile

    def points_in(self, transaction: Transaction) -> list[tuple[Point, Decimal | None]]:
        request = transaction.request
        profile = self._profiles.get(request.unit) or self._profiles.get(None)
        block = transaction.read if request.unpack else request.written
        if not profile or not block:
            return []
        layout = lay_out(profile.points, block.table, block.address, len(block.values))
        return [(point, point.value_of(block.values[span])) for point, span in layout.mapped]
