"""Addresses as vendors write them, and as the wire has them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pitlamp.errors import PitlampError
from pitlamp.maps.options import AddressBase, AmbiguousMapError
from pitlamp.tables import Table

MODICON_TABLES = {"0": Table.COIL, "1": Table.DISCRETE, "3": Table.INPUT, "4": Table.HOLDING}

_RANGE_END = re.compile(
    r"\s*(?:-|\N{EN DASH}|~|\.\.\.?|\N{HORIZONTAL ELLIPSIS}|/|&|, |\bto\b|\().*"
)
_WITH_A_BIT = re.compile(r"([0-9]{3,6})[.:/](0?[0-9]|1[0-5])")
_MARKED_HEX = re.compile(r"(?:0[xX]|\$|&[hH]|16#) ?([0-9A-Fa-f]{1,5})|([0-9A-Fa-f]{1,5}) ?[hH]")
_GROUPED = re.compile(r"\d{1,3}[,. ']\d{3}")


class Written(NamedTuple):
    text: str
    number: int
    is_hex: bool = False
    prefix: Table | None = None
    """The table that `4x` or `4:` names."""
    digits: str = ""
    bit: str = ""
    """As in 40010.3."""

    @property
    def modicon_table(self) -> Table | None:
        """The table that it names, if it is a number such as 40001."""
        return self.prefix or (
            MODICON_TABLES.get(self.digits[0]) if len(self.digits) in (5, 6) else None
        )


def parse(cell: str, *, is_hex: bool = False) -> Written | None:
    if match := _WITH_A_BIT.fullmatch(cell):
        return Written(cell, int(match[1]), digits=match[1], bit=match[2])
    text = _RANGE_END.sub("", re.sub(r"^([134])-(?=0\d{3,4}$)", r"\1x", cell)).strip()
    if match := re.fullmatch(r"([134])[xX:] ?([0-9]{1,5})", text):
        return Written(cell, int(match[2]), prefix=MODICON_TABLES[match[1]])
    if match := _MARKED_HEX.fullmatch(text):
        return Written(cell, int(match[1] or match[2], 16), is_hex=True)
    if is_hex and re.fullmatch("[0-9A-Fa-f]{1,4}", text):
        return Written(cell, int(text, 16), is_hex=True)
    if _GROUPED.fullmatch(text):
        digits = re.sub(r"\D", "", text)
    else:
        digits = re.sub(r"[.,]0{1,2}$", "", text)
    return Written(cell, int(digits), digits=digits) if re.fullmatch("[0-9]{1,6}", digits) else None


def are_hex(heading: str, texts: Sequence[str]) -> bool:
    with_letters = (re.fullmatch(r"(?=.*\d)(?=.*[A-Fa-f])[0-9A-Fa-f]{2,4}", text) for text in texts)
    is_named = "hex" in heading.casefold() and not re.search(r"de[cz]", heading.casefold())
    return is_named or 20 * sum(map(bool, with_letters)) > len(texts)


def base_named_in(heading: str) -> AddressBase | None:
    words = heading.casefold()
    if re.search(r"\b(1|one)[ -]?(based|indexed)|base[ -]?1", words):
        return AddressBase.ONE
    is_zero = re.search(
        r"\b(0|zero)[ -]?(based|indexed)|base[ -]?0|\b(pdu|protocol|wire|offset)\b", words
    )
    return AddressBase.ZERO if is_zero else None


def base_of(written: Sequence[tuple[Written, Table | None]], notes: list[str]) -> AddressBase:
    """What the addresses show. Each comes with the table that is named for its row, if any."""
    plain = [(each, table) for each, table in written if not each.prefix]
    if not plain:
        return AddressBase.MODICON
    if any(each.prefix for each, _ in written) and all(each.is_hex for each, _ in plain):
        raise AmbiguousMapError(
            f"beside addresses such as 4x0001, {plain[0][0].text} may be a coil or a hex number: "
            "write coils as 00001"
        )
    if _are_modicon(plain):
        example = next(each for each, _ in plain if each.modicon_table)
        address, table = on_the_wire(example, AddressBase.MODICON)
        notes.append(
            f"{example.text} was read as address {address} of the {table} table; "
            "if it is itself the address, give --address-base 0 or 1"
        )
        return AddressBase.MODICON

    if len(plain) < len(written):
        return AddressBase.MODICON
    if any(each.number == 0 for each, _ in plain):
        return AddressBase.ZERO
    if all(each.is_hex for each, _ in plain):
        notes.append(
            "hex addresses were taken as the wire's; if they count from 1, give --address-base 1"
        )
        return AddressBase.ZERO
    raise AmbiguousMapError(
        f"the file does not say whether address {plain[0][0].text} counts from 0 or from 1: give "
        "--address-base 0 if it is the number on the wire, 1 if it is one more, or 40001"
    )


def _are_modicon(written: Sequence[tuple[Written, Table | None]]) -> bool:
    def fits(each: Written, table: Table | None) -> bool:
        if each.modicon_table is None:  # a spreadsheet drops the zeros before a coil's number
            return table is Table.COIL and each.number > 0
        return table in (None, each.modicon_table) and int(each.digits[1:]) > 0

    has_registers = any(each.modicon_table in (Table.HOLDING, Table.INPUT) for each, _ in written)
    has_any = any(each.modicon_table for each, _ in written)
    is_confirmed = has_any and all(table for _, table in written)
    strays = sum(not fits(*row) for row in written if row[0].number < 100)  # such as footnotes
    return (
        (has_registers or is_confirmed)
        and 5 * strays < len(written)
        and all(fits(*row) for row in written if row[0].number >= 100 or row[0].number == 0)
    )


def on_the_wire(written: Written, base: AddressBase) -> tuple[int, Table | None]:
    """With the table that the address itself names. It may be beyond 65535."""
    is_modicon = written.modicon_table and (base is AddressBase.MODICON or written.number > 0x10000)
    number, table = written.number, written.prefix
    if is_modicon and not written.prefix:
        number, table = int(written.digits[1:]), written.modicon_table
    is_from_zero = base is AddressBase.ZERO

    if number == 0 and not is_from_zero:
        raise PitlampError(
            f"the address {written.text} cannot be in a map that counts from 1; "
            "if this one counts from 0, give --address-base 0"
        )
    return number - (not is_from_zero), table
