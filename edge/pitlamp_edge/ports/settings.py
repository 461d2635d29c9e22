"""A port, as the edge's file describes it."""

import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from pitlamp.documents import Section
from pitlamp_edge.configured_paths import beside_the_file

# The usual ones first, which is the order in which they are tried.
BAUD_RATES = (9600, 19200, 38400, 115200, 57600, 4800, 2400, 1200, 230400, 460800, 921600, 600, 300)
PARITIES = ("none", "even", "odd")

NETWORK_PORT = re.compile(
    r"(?P<scheme>tcp|tap)://(?P<host>[\w.-]+|\[[\w:%]+\]):(?P<number>\d{1,5})/?"
)

_PARITY_LETTERS = {parity[0]: parity for parity in PARITIES}


class LineSetting(NamedTuple):
    baud: int
    parity: str
    stop_bits: int = 1

    @property
    def bytes_a_second(self) -> float:
        return self.baud / (9 + (self.parity != "none") + self.stop_bits)

    def __str__(self) -> str:
        return f"{self.baud} 8{self.parity[0].upper()}{self.stop_bits}"


class PortSettings(Section):
    port: str
    baud: int | Literal["auto"] = 19200
    parity: Literal["none", "even", "odd", "auto"] = "none"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    framing: Literal["rtu", "ascii"] = "rtu"

    @field_validator("port", mode="before")
    @classmethod
    def _path_or_address(cls, port: object, info: ValidationInfo) -> object:
        if "://" not in str(port):
            is_text = isinstance(port, str | Path)
            return str(beside_the_file(str(port), info)) if is_text else port
        address = NETWORK_PORT.fullmatch(str(port))
        if address is None or int(address["number"]) > 0xFFFF:
            raise ValueError("a network port is tcp://HOST:NUMBER or tap://HOST:NUMBER")
        return port

    @field_validator("baud", mode="before")
    @classmethod
    def _is_standard(cls, baud: object) -> object:
        if str(baud) not in ("auto", *map(str, BAUD_RATES)):
            rates = ", ".join(map(str, sorted(BAUD_RATES)))
            raise ValueError(f"the baud rate must be auto, or one of {rates}")
        return baud

    @field_validator("parity", mode="before")
    @classmethod
    def _spelt_out(cls, parity: object) -> str:
        word = str(parity).lower()
        return _PARITY_LETTERS.get(word, word)

    def possible_lines(self) -> list[LineSetting]:
        """With the baud rate unknown, so is the parity, unless the file gives it."""
        is_open = self.parity == "auto" or (
            self.baud == "auto" and "parity" not in self.model_fields_set
        )
        return [
            LineSetting(baud, parity, self.stop_bits)
            for baud in (BAUD_RATES if self.baud == "auto" else [self.baud])
            for parity in (PARITIES if is_open else [self.parity])
        ]
