"""The electrical inputs of a data concentrator."""

import math
from decimal import Decimal
from enum import StrEnum
from typing import Self

from pydantic import model_validator

from pitlamp.documents import Number, Section

# NAMUR NE 43: 3.8 to 20.5 mA is still a measurement. 0.4-2 V is the same loop across 100 ohms.
_LOWEST_SHARE, _HIGHEST_SHARE = Decimal("-0.0125"), Decimal("1.03125")

# IEC 60751
_A, _B, _C = 3.9083e-3, -5.775e-7, -4.183e-12
_PT100_RANGE = Decimal(-200), Decimal(850)


class SignalKind(StrEnum):
    CURRENT = "4-20mA"
    VOLTAGE = "0.4-2V"
    PULSE = "pulse"
    PT100 = "pt100"


_USUAL_RAW_ENDS = {
    SignalKind.CURRENT: (4000, 20000),  # microamps
    SignalKind.VOLTAGE: (400, 2000),  # millivolts
    SignalKind.PULSE: (0, 1000),  # pulses a minute
    SignalKind.PT100: (0, 10000),  # hundredths of an ohm, at 0 and at 100 ohms
}


class Signal(Section):
    kind: SignalKind
    zero_scale: Number | None = None
    full_scale: Number | None = None
    raw_zero: Number | None = None
    raw_full: Number | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.kind is not SignalKind.PT100 and self.full_scale is None:
            raise ValueError(f"a {self.kind} input needs a full_scale")
        if len(set(self._raw_ends)) == 1:
            raise ValueError("raw_zero and raw_full must differ")
        return self

    def measure(self, raw: Decimal) -> Decimal | None:
        """None if it is under or over range."""
        raw_zero, raw_full = self._raw_ends
        share = (raw - raw_zero) / (raw_full - raw_zero)
        if self.kind is SignalKind.PT100:
            return self._temperature(float(share))

        # More pulses than full scale are still pulses; more current is a fault in the loop.
        if share < _LOWEST_SHARE or (share > _HIGHEST_SHARE and self.kind is not SignalKind.PULSE):
            return None
        zero = self.zero_scale or Decimal(0)
        return Decimal(f"{zero + share * ((self.full_scale or 0) - zero):.9g}")

    @property
    def _raw_ends(self) -> tuple[Decimal, Decimal]:
        zero, full = map(Decimal, _USUAL_RAW_ENDS[self.kind])
        return (
            zero if self.raw_zero is None else self.raw_zero,
            full if self.raw_full is None else self.raw_full,
        )

    def _temperature(self, ratio: float) -> Decimal | None:
        """`ratio` is the resistance over 100 ohms."""
        if not 0.1 < ratio < 4:  # shorted or open
            return None
        celsius = (math.sqrt(_A**2 - 4 * _B * (1 - ratio)) - _A) / (2 * _B)
        for _ in range(4 if celsius < 0 else 0):  # below zero, the curve has a quartic term
            error = 1 + _A * celsius + _B * celsius**2 + _C * (celsius - 100) * celsius**3 - ratio
            celsius -= error / (_A + 2 * _B * celsius)

        lowest = _PT100_RANGE[0] if self.zero_scale is None else self.zero_scale
        highest = _PT100_RANGE[1] if self.full_scale is None else self.full_scale
        rounded = Decimal(f"{celsius:.2f}")
        return rounded if lowest <= rounded <= highest else None
