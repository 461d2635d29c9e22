"""What a map may leave open, and its user can settle."""

from enum import StrEnum
from typing import Annotated

from pydantic import BaseModel, Field

from pitlamp.errors import PitlampError
from pitlamp.profiles.raw_types import ByteOrder
from pitlamp.tables import Table


class AddressBase(StrEnum):
    ZERO = "0"
    ONE = "1"
    MODICON = "40001"


class ScaleSense(StrEnum):
    MULTIPLIER = "multiplier"
    DIVISOR = "divisor"


_Pairs = Annotated[list[str], Field(max_length=200)]


class MapOptions(BaseModel):
    table: Table | None = None
    address_base: AddressBase | None = None
    scale_is: ScaleSense | None = None
    type: str | None = Field(None, description="For rows that give none.")
    order: ByteOrder | None = None
    column: _Pairs = Field(default_factory=list, description="ROLE=COLUMN, by number or heading.")
    means: _Pairs = Field(
        default_factory=list, description="ROLE:TEXT=MEANING, such as type:2=int16."
    )
    sheet: list[str] = Field(default_factory=list)
    encoding: str | None = None

    def columns(self) -> dict[str, str]:
        return {role.lower(): column for role, column in _split("--column", self.column).items()}

    def meanings(self) -> dict[str, str]:
        return {text.casefold(): meaning for text, meaning in _split("--means", self.means).items()}


class AmbiguousMapError(PitlampError):
    """The message names the option that settles it."""


def _split(option: str, pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise PitlampError(f"{option} takes two things with = between them, not {pair!r}")
    return {
        key.strip(): value.strip() for key, _, value in (pair.rpartition("=") for pair in pairs)
    }
