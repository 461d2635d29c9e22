"""What a poller needs to know of a device, beside its points."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pitlamp.documents import Integer, Section
from pitlamp.profiles.point import Address
from pitlamp.tables import Table

MOST_REGISTERS, MOST_BITS = 125, 2000


class Quirks(Section):
    max_registers: Annotated[Integer, Field(ge=1, le=MOST_REGISTERS)] = MOST_REGISTERS
    max_bits: Annotated[Integer, Field(ge=1, le=MOST_BITS)] = MOST_BITS
    max_gap: Annotated[Integer, Field(ge=0)] | None = Field(
        None, description="The most unmapped addresses in a row that a read may cross."
    )
    single_writes: bool = Field(
        True, description="Whether it takes functions 5 and 6; if not, 15 and 16 are used."
    )


class RawRead(Section):
    """Addresses that are polled without a profile, and logged as `hr.4` and so on."""

    table: Table = Table.HOLDING
    address: Address = 0
    count: Annotated[Integer, Field(ge=1, le=0x10000)]

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.count)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + self.count > 0x10000:
            raise ValueError("it runs past the last address")
        return self
