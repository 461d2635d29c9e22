"""One named value of a profile."""

import builtins
import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticKnownError

from pitlamp.documents import Integer, Number, Section
from pitlamp.model import About, Name, Unit, is_reserved_name
from pitlamp.profiles.raw_types import ByteOrder, RawType, in_order, number_in, text_in
from pitlamp.profiles.signals import Signal
from pitlamp.tables import Table

Value: TypeAlias = Decimal | str | None
"""None is no reading. Decimal arithmetic keeps 3 times 0.1 at 0.3, and 64-bit integers exact."""

NO_ADDRESS = -1
"""Of a point that has a `node` instead."""

Address = Annotated[Integer, Field(ge=0, le=0xFFFF)]
Bit = Annotated[Integer, Field(ge=0, le=63)]
Percentage = Annotated[str, Field(pattern=r"^\d{1,3}(\.\d{1,6})? ?%$")]

_PLACE = {"table", "address", "node", "type", "order", "half"}


class Flag(Section):
    name: Name
    fault: Literal["set", "clear"] | None = Field(None, description="Which state means a fault.")


class Point(Section):
    name: Name
    description: Annotated[str, Field(max_length=2000)] = ""

    table: Table = Table.HOLDING
    node: Annotated[str, Field(min_length=1, max_length=4096)] | None = Field(
        None, description="An OPC UA node, in place of an address."
    )
    address: Address = Field(
        NO_ADDRESS,
        validate_default=True,
        description="As on the wire, from zero: register 40005 is 4.",
    )
    type: RawType = RawType.UINT16
    order: ByteOrder = ByteOrder.ABCD
    half: Literal["high", "low"] | None = Field(None, description="For uint8 and int8.")
    length: Annotated[Integer, Field(ge=1, le=125)] | None = Field(
        None, description="A string's registers."
    )
    bit: Bit | None = Field(
        None, description="The lowest bit of a field; 0 is the least significant."
    )
    width: Annotated[Integer, Field(ge=1, le=64)] = Field(1, description="The field's bits.")
    no_reading: list[Integer | Number] = Field(
        default_factory=list, description="Raw sentinel values."
    )

    scale: Number = Decimal(1)
    offset: Number = Decimal(0)
    signal: Signal | None = None
    board: Name | None = Field(
        None, description="The point that is 0 while this one's board is offline."
    )
    fresh_by: Name | None = Field(
        None, description="The counter or age that shows this value to be recent."
    )
    moves_within: Annotated[float, Field(gt=0, le=10**7)] | None = Field(
        None, description="Seconds, for a counter that `fresh_by` names."
    )
    max_age: Annotated[float, Field(gt=0, le=10**7)] | None = Field(
        None, description="Seconds, for an age that `fresh_by` names."
    )
    port: Integer | None = Field(None, description="Its terminal on that board.")
    designation: Name | None = None

    unit: Unit = ""
    range: tuple[Number, Number] | None = Field(None, description="Its usual lowest and highest.")
    decimals: Annotated[Integer, Field(ge=0, le=15)] | None = None
    labels: dict[Integer, Name] = Field(default_factory=dict, max_length=1000)
    only_labelled: bool = Field(False, description="A value without a label is no reading.")
    flags: dict[Bit, Name | Flag] = Field(default_factory=dict)
    fault: Literal["set", "clear"] | None = Field(None, description="For a single bit.")
    access: Literal["read", "write"] = "read"

    poll: Literal["cyclic", "report"] = "cyclic"
    log: Literal["changes", "every_sample"] = "changes"
    deadband: Annotated[Number, Field(ge=0)] | Percentage = Decimal(0)
    heartbeat: Annotated[float, Field(gt=0, le=10**7)] | None = Field(None, description="Seconds.")

    @field_validator("name")
    @classmethod
    def _not_reserved(cls, name: str) -> str:
        if is_reserved_name(name):
            raise ValueError("this name is reserved for points that need no profile")
        return name

    @field_validator("address", mode="wrap")
    @classmethod
    def _given_unless_a_node_is(
        cls, address: object, check: Callable[[object], int], info: ValidationInfo
    ) -> int:
        if address != NO_ADDRESS:
            return check(address)
        if not info.data.get("node"):
            raise PydanticKnownError("missing")
        return NO_ADDRESS

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        kind, is_a_field = self.type, self.bit is not None
        highest_bit = max([(self.bit or 0) + self.width - 1, *self.flags])
        mistakes = {
            "it has both an `address` and a `node`": self.node and self.address != NO_ADDRESS,
            "`range` runs from low to high": self.range and self.range[0] >= self.range[1],
            f"a {self.table} is one bit, so its type can only be bool": (
                self.table.holds_bits and kind not in (RawType.BOOL, RawType.UINT16)
            ),
            "`half` goes with uint8 and int8, which need it": not self.node
            and (kind.bits == 8) != bool(self.half),
            "`length` goes with a string, which needs it": not self.node
            and (kind is RawType.STRING) != bool(self.length),
            "`bit` and `flags` need an integer type": (is_a_field or self.flags)
            and not kind.is_integer,
            "`width` needs `bit`": self.width > 1 and not is_a_field,
            f"a {kind} has no bit {highest_bit}": highest_bit >= kind.bits,
            f"a {kind} at {self.address} runs past the last register": self.addresses[-1] > 0xFFFF,
            "a scale of 0 would lose every value": not self.scale,
            "a signal has its own scaling": self.signal and (self.scale != 1 or self.offset),
            "`only_labelled` needs labels": self.only_labelled and not self.labels,
            "it has both `moves_within` and `max_age`": self.moves_within and self.max_age,
            "`moves_within` needs an integer that is not scaled": self.moves_within
            and (not kind.is_integer or self.scale != 1 or self.signal),
        }
        for mistake, is_made in mistakes.items():
            if is_made:
                raise ValueError(mistake)
        return self

    @property
    def addresses(self) -> builtins.range:
        return range(self.address, self.address + (self.length or self.type.registers))

    @property
    def on_the_wire(self) -> object:
        """All that decides which bytes a value becomes, and where they go."""
        return self.model_dump(include=_PLACE | {"bit", "width", "scale", "offset", "signal"})

    def about(self, position: int) -> About:
        return About(
            unit=self.unit,
            decimals=self.decimals,
            labels={str(value): label for value, label in self.labels.items()},
            fault=None if self.fault is None else int(self.fault == "set"),
            is_writable=self.access == "write",
            board=self.board or "",
            port=self.port,
            designation=self.designation or "",
            position=position,
        )

    def flag_points(self) -> list["Point"]:
        """Each flag is a point of its own, 0 or 1, beside the word that holds it."""
        shared = self.model_dump(
            include=_PLACE | {"board", "fresh_by", "heartbeat", "poll"}, exclude_defaults=True
        )
        flags = {
            bit: Flag(name=flag) if isinstance(flag, str) else flag
            for bit, flag in self.flags.items()
        }
        return [
            Point(name=flag.name, bit=bit, fault=flag.fault, **shared)
            for bit, flag in sorted(flags.items())
        ]

    def value_of(self, registers: Sequence[int]) -> Value:
        if self.type is RawType.STRING:
            return text_in(registers, self.order)
        return self.scaled(self._raw(registers))

    def scaled(self, raw: Decimal | None) -> Decimal | None:
        if raw is None or (self.only_labelled and int(raw) not in self.labels):
            return None
        value = self.signal.measure(raw) if self.signal else raw * self.scale + self.offset
        return value if value is not None and math.isfinite(value) else None

    def shown(self, value: Value) -> str:
        if not isinstance(value, Decimal):
            return "no reading" if value is None else value
        if value in self.labels:
            return f"{value:f} ({self.labels[int(value)]})"
        return f"{value:f} {self.unit}".rstrip()

    def is_news(self, value: Value, logged: Value) -> bool:
        """Whether it has left the deadband around the last value that was stored."""
        if not isinstance(value, Decimal) or not isinstance(logged, Decimal):
            return value != logged
        if isinstance(self.deadband, str):
            return abs(value - logged) * 100 > abs(logged) * Decimal(self.deadband.rstrip(" %"))
        return abs(value - logged) > self.deadband

    def _raw(self, registers: Sequence[int]) -> Decimal | None:
        content = in_order(registers, self.order)
        if self.half:
            content = content[:1] if self.half == "high" else content[1:]
        pattern = int.from_bytes(content)

        if self.bit is not None:
            pattern = pattern >> self.bit & (1 << self.width) - 1
            number: Decimal | None = Decimal(pattern)
        elif self.type is RawType.BOOL:
            number = Decimal(pattern != 0)
        else:
            number = number_in(content, self.type)
        # A sentinel may be written as the number, such as -32768, or as its bits, 0x8000.
        return None if number in self.no_reading or pattern in self.no_reading else number
