"""A profile gives names, scales and deadbands to the registers of one type of equipment."""

import math
import struct
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pitlamp.documents import Integer, Section, refuse_repeats
from pitlamp.model import BUS_PREFIX, ONLINE, WRITE_PREFIX, Name, Unit
from pitlamp.tables import Table, is_unmapped_name

_STRUCT_CODES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f"}


class Point(Section):
    name: Name
    table: Table = Table.HOLDING
    address: Annotated[Integer, Field(ge=0, le=0xFFFF)]
    type: Literal["uint16", "int16", "uint32", "int32", "float32"] = "uint16"
    scale: Annotated[Decimal, Field(ge=-(10**12), le=10**12)] = Decimal(1)
    unit: Unit = ""
    deadband: Annotated[Decimal, Field(ge=0)] = Decimal(0)

    @field_validator("name")
    @classmethod
    def _not_reserved(cls, name: str) -> str:
        if name == ONLINE or name.startswith((BUS_PREFIX, WRITE_PREFIX)) or is_unmapped_name(name):
            raise ValueError("this name is reserved for points that need no profile")
        return name

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if self.table.holds_bits and self.type != "uint16":
            raise ValueError(f"a {self.table} is one bit and takes no type")
        if self.addresses[-1] > 0xFFFF:
            raise ValueError(f"a {self.type} at {self.address} runs past the last register")
        if not self.scale:
            raise ValueError("a scale of 0 would lose every value")
        return self

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + (2 if self.type.endswith("32") else 1))

    def value_of(self, registers: Sequence[int]) -> Decimal | None:
        """The scaled value, high word first; None for NaN and infinity.

        Decimal arithmetic keeps 3 times 0.1 at 0.3, and a deadband's edge exact.
        """
        packed = struct.pack(f">{len(registers)}H", *registers)
        (raw,) = struct.unpack(f">{_STRUCT_CODES[self.type]}", packed)
        if not math.isfinite(raw):
            return None
        return (_shortest_decimal(raw) if self.type == "float32" else Decimal(raw)) * self.scale


def _shortest_decimal(single: float) -> Decimal:
    """The fewest digits that mean this float32: 23.1, not 23.100000381469727."""
    for digits in (6, 7, 8):
        text = f"{single:.{digits}g}"
        try:
            if struct.pack(">f", float(text)) == struct.pack(">f", single):
                return Decimal(text)
        except OverflowError:  # rounded up past the largest float32
            continue
    return Decimal(f"{single:.9g}")


class Profile(Section):
    version: Literal["1"]
    description: str = ""
    points: list[Point]

    @field_validator("points")
    @classmethod
    def _names_differ(cls, points: list[Point]) -> list[Point]:
        refuse_repeats("the point name", [point.name for point in points])
        return points
