"""What vendors write for tables, types, scales and units."""

import re
from decimal import Decimal
from typing import NamedTuple

from pitlamp.maps.options import ScaleSense
from pitlamp.profiles.raw_types import ByteOrder, RawType
from pitlamp.tables import Table

LONGEST_TERM = 200
"""No heading, table or type is longer, and matching one takes time by the square of its length."""

_NOTHING = re.compile(r"-{0,3}|[\N{EN DASH}\N{EM DASH}/]|n/?a|n\.a\.|none|null", re.IGNORECASE)

_TABLE_WORDS = [
    (Table.COIL, r"coils?( status)?|(digital|discrete|binary) outputs?|co|do|0x+"),
    (Table.DISCRETE, r"discrete.*|(digital|binary) inputs?|input (status|bits?)|di|1x+"),
    (Table.HOLDING, r"hold(ing)?( ?reg\w*)?|hr|4x+|halteregister"),
    (Table.INPUT, r"input( ?reg\w*)?|ir|3x+|eingangsregister"),
]
_TABLE_OF_FUNCTION = {
    1: Table.COIL,
    2: Table.DISCRETE,
    3: Table.HOLDING,
    4: Table.INPUT,
    5: Table.COIL,
    6: Table.HOLDING,
    10: Table.HOLDING,
    15: Table.COIL,
    16: Table.HOLDING,
}

_FUNCTION_WORDS = re.compile(
    r"0x[0-9a-f]+|\b[0-9a-f]{1,2}h\b|fc|f(?=\d)|func\w*|codes?|read|write|holding|input|discrete\w*"
    r"|registers?|coils?|single|multiple|status|\b(or|and|r|w)\b"
)

_TYPE_WORDS = {
    RawType.BOOL: "bool boolean bit binary digital coil",
    RawType.UINT8: "byte usint uchar",
    RawType.INT8: "sint8 sbyte",
    RawType.UINT16: "word uword uint ushort unsigned unsignedint unsignedinteger unsignedshort "
    "enum bitfield bitmap bitmask",
    RawType.INT16: "int sint short integer signed signedint signedinteger signedshort sword sunssf",
    RawType.UINT32: "dword udword udint ulong unsignedlong doubleword",
    RawType.INT32: "dint sdword long signedlong slong",
    RawType.UINT64: "qword lword ulint",
    RawType.INT64: "lint longlong",
    RawType.FLOAT32: "real float single ieee754 ieee754float floatingpoint fp",
    RawType.FLOAT64: "double lreal",
    RawType.BCD16: "bcd",
}
_TYPES = {word: kind for kind, words in _TYPE_WORDS.items() for word in words.split()}
_SIZED_FAMILIES = [
    ("uint", r"u|ui|uint|intu|unsigned(int(eger)?)?|word|enum|bitfield|bitmap|acc|hex"),
    ("int", r"s|i|int|sint|ints|integer|signed(int(eger)?)?"),
    ("float", r"f|fp|float(ingpoint)?|real|ieee(754)?(float)?"),
    ("bcd", r"bcd"),
]
_STRING = re.compile(r"(?:string|str|ascii|char|text|utf-?8)\W*(\d{1,3})?\W*")
_ORDERS = {
    ByteOrder.CDAB: r"cd ?ab|word ?swap\w*|swapped|low word first|lsw first|lo-?hi",
    ByteOrder.BADC: r"ba ?dc|byte ?swap\w*",
    ByteOrder.DCBA: r"dc ?ba|little[ -]?endian|\ble\b",
    ByteOrder.ABCD: r"ab ?cd|big[ -]?endian|high word first|msw first|hi-?lo|\bbe\b",
}
_NUMBER = r"[-+]?(?:\d{1,15}(?:[.,]\d{0,20})?|[.,]\d{1,20})(?:[eE][+-]?\d{1,2})?"
_LABEL = re.compile(r"(?:^|[;,|/\s])\s*(-?\d{1,10}|0x[0-9A-Fa-f]{1,8})\s*[=:]\s*")


class Type(NamedTuple):
    raw: RawType
    is_sized: bool = True
    """Words such as INT leave the size to the vendor."""
    length: int | None = None
    order: ByteOrder | None = None


class Scale(NamedTuple):
    number: Decimal
    sense: ScaleSense | None
    """None for a bare number."""


def is_nothing(cell: str) -> bool:
    return _NOTHING.fullmatch(cell) is not None


def table_in_words(cell: str) -> Table | None:
    if len(cell) > LONGEST_TERM:
        return None
    words = " ".join(re.findall(r"\w+", re.sub(r"\(.*?\)", "", cell.casefold().replace("_", " "))))
    return next((table for table, pattern in _TABLE_WORDS if re.fullmatch(pattern, words)), None)


def table_in_a_title(title: str) -> Table | None:
    """Of a sheet or a section, such as "3.2 Holding registers (FC 03)"."""
    patterns = {
        Table.HOLDING: r"\bholding\b|\b4x+\b|\bfc ?0?3\b",
        Table.INPUT: r"\binput[ _]?reg|^input$|\b3x+\b|\bfc ?0?4\b",
        Table.COIL: r"\bcoils\b|^coil$|^0x+$|\bfc ?0?1\b",
        Table.DISCRETE: r"\bdiscrete([ _]?inputs?\b|$)|^1x+$|\bfc ?0?2\b",
    }
    named = [table for table, pattern in patterns.items() if re.search(pattern, title.casefold())]
    return named[0] if len(named) == 1 else None


def tables_of_functions(cell: str) -> set[Table | None]:
    """Nothing for prose that only happens to hold a number."""
    if re.search(r"[^\W\d]", _FUNCTION_WORDS.sub("", cell.casefold())):
        return set()
    codes = re.findall(r"0x([0-9a-f]{1,2})|([0-9a-f]{1,2})h|(\d{1,2})", cell.casefold())
    return {
        _TABLE_OF_FUNCTION.get(int(decimal) if decimal else int(a or b, 16))
        for a, b, decimal in codes
    }


def parse_order(cell: str) -> ByteOrder | None:
    text = cell.casefold()
    return next((order for order, words in _ORDERS.items() if re.search(words, text)), None)


def parse_type(cell: str) -> Type | None:
    if len(cell) > LONGEST_TERM:
        return None
    text, order = cell.casefold().replace("_", " "), parse_order(cell.replace("_", " "))
    text = re.sub(_ORDERS[order], "", text) if order else text
    if match := _STRING.fullmatch(text.strip()):
        return Type(RawType.STRING, length=int(match[1]) if match[1] else None, order=order)

    text = re.sub(r"(?<=\d)[ -]?bits?\b|(?<=\d) t$", " ", text)
    text = re.sub(r"^(.+?)\W*\b((?:un)?signed)\W*$", r"\2 \1", text)
    word = re.sub(r"\W", "", re.sub(r"ieee\W*754", "" if "float" in text else "float", text))
    if word in _TYPES:
        is_sized = not re.fullmatch(r"((un)?signed|u|s)?(int|integer)?|float|bcd", word)
        return Type(_TYPES[word], is_sized, order=order)
    if size := re.search(r"8|16|32|64", word):
        rest = word[: size.start()] + word[size.end() :]
        for family, pattern in _SIZED_FAMILIES:
            if re.fullmatch(pattern, rest) and f"{family}{size[0]}" in list(RawType):
                return Type(RawType(f"{family}{size[0]}"), order=order)
    return None


def parse_number(cell: str) -> Decimal | None:
    return Decimal(cell.replace(",", ".")) if re.fullmatch(_NUMBER, cell) else None


def parse_scale(cell: str) -> Scale | None:
    text = cell.casefold().replace(" ", "")
    if match := re.fullmatch(r"fix(\d)", text):
        return Scale(Decimal(10) ** -int(match[1]), ScaleSense.MULTIPLIER)
    if match := re.fullmatch(r"(0[.,]\d+)[^\d*/x\N{MULTIPLICATION SIGN}]+", text):  # 0.1 V
        text = match[1]
    if match := re.fullmatch(r"10(?:\^|\*\*)\(?(-?\d{1,2})\)?", text):
        return Scale(Decimal(10) ** int(match[1]), ScaleSense.MULTIPLIER)
    if match := re.fullmatch(
        rf"[x*\N{{MULTIPLICATION SIGN}}]?({_NUMBER})?[/:\N{{DIVISION SIGN}}]({_NUMBER})", text
    ):
        over, under = parse_number(match[1] or "1"), parse_number(match[2])
        return Scale(over / under, ScaleSense.MULTIPLIER) if over and under else None

    bare = re.sub(r"^[x*\N{MULTIPLICATION SIGN}]|[x*\N{MULTIPLICATION SIGN}]$", "", text)
    number = parse_number(bare)
    return Scale(number, None if bare == text else ScaleSense.MULTIPLIER) if number else None


def scale_and_unit(cell: str) -> tuple[Decimal | None, str]:
    """Some maps write the two as one: 0.1 V."""
    if match := re.fullmatch(r"([x*]? ?0[.,]\d+|10{1,3}|1/10{1,3}) ?([^\d\s/.,].*)", cell):
        number, unit = match.groups()
    elif match := re.fullmatch(r"(\D+?) ?(/ ?10{1,3}|[x*] ?0[.,]\d+)", cell):
        unit, number = match.groups()
    else:
        return None, cell
    scale = parse_scale(number)
    return (scale.number, unit) if scale else (None, cell)


def parse_labels(cell: str) -> dict[int, str]:
    """From such as `0=Off; 1=On`."""
    before, *parts = _LABEL.split(cell)
    if before.strip():
        return {}
    texts = (text.strip(" ;,|")[:120] for text in parts[1::2])
    numbers = (int(number, 16 if "x" in number else 10) for number in parts[::2])
    return {number: text for number, text in zip(numbers, texts, strict=True) if text}


def is_writable(cell: str) -> bool:
    return re.search(r"\b(r ?/? ?)?w(r|o)?\b|write|schreib", cell.casefold()) is not None
