"""The four tables of a Modbus device."""

import re
from enum import StrEnum


class Table(StrEnum):
    COIL = "coil"
    DISCRETE = "discrete"
    HOLDING = "holding"
    INPUT = "input"

    @property
    def holds_bits(self) -> bool:
        return self in (Table.COIL, Table.DISCRETE)

    def point_name(self, address: int) -> str:
        """The name of an address that no profile maps."""
        return f"{_PREFIXES[self]}.{address}"


_PREFIXES = {Table.COIL: "co", Table.DISCRETE: "di", Table.HOLDING: "hr", Table.INPUT: "ir"}
_UNMAPPED_NAME = re.compile(rf"({'|'.join(_PREFIXES.values())})\.\d+")


def is_unmapped_name(point: str) -> bool:
    return _UNMAPPED_NAME.fullmatch(point) is not None
