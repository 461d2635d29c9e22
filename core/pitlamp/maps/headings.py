"""Which column holds what."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from enum import StrEnum
from operator import itemgetter
from typing import NamedTuple

from pitlamp.errors import PitlampError
from pitlamp.maps import addresses, cells
from pitlamp.maps.options import AddressBase


class Role(StrEnum):
    ADDRESS = "address"
    NAME = "name"
    TABLE = "table"
    FUNCTION = "function"
    TYPE = "type"
    SCALE = "scale"
    MULTIPLIER = "multiplier"
    DIVISOR = "divisor"
    DECIMALS = "decimals"
    OFFSET = "offset"
    UNIT = "unit"
    COUNT = "count"
    BIT = "bit"
    ORDER = "order"
    ACCESS = "access"
    LABELS = "labels"
    DESCRIPTION = "description"


_REGISTER = (
    r"(modbus |mb |start(ing)? |plc |pdu |protocol |wire |hex |dec(imal)? |holding |input )*"
)
# The first pattern that fits a heading gives its role; of two columns, the earlier pattern wins.
_SYNONYMS = [
    (
        Role.FUNCTION,
        r"(modbus |read )?(function( codes?)?|func( code)?|fc|funktion(scode)?|code fonction)",
    ),
    (
        Role.TABLE,
        r"table|tabelle|(modbus |register |reg |object |memory )(type|table|area)"
        r"|registert[iy]pe?|area",
    ),
    (
        Role.COUNT,
        r"(register |word )?(count|length|len|size|qty)"
        r"|(no|number|num) of (reg\w*|words)|words|registers|regs|anzahl( register)?|lange",
    ),
    (
        Role.ADDRESS,
        rf"{_REGISTER}(reg(ister)? ?)?(ad+res+e?|addr|adr|direccion|indirizzo)"
        r"( (hex|dec(imal)?|dez|offset))?|地址|寄存器地址|адрес",
    ),
    (
        Role.ADDRESS,
        rf"{_REGISTER}(reg(ister|istre|istro)?|coil)"
        r"( ?(no|nr|number|num|nummer|id|index|offset|hex|dec(imal)?))?|modbus",
    ),
    (
        Role.NAME,
        r"((point|tag|signal|parameter|variable|register|field|object|data) ?)?name"
        r"|nom(bre|e)?|名称|имя",
    ),
    (
        Role.NAME,
        r"(object )?designation|tag|label|parameter|signal|variable|point|item"
        r"|quantity|measurement|measurand|bezeichnung|data ?point",
    ),
    (Role.ADDRESS, r"index"),
    (Role.TYPE, r"(data ?|value ?)(type|format)|datentyp|type de donnees?|数据类型"),
    (Role.TYPE, r"type?|format|tipo|类型|тип"),
    (Role.DIVISOR, r"divisor|divider|divided? by|denominator|teiler|diviseur"),
    (
        Role.MULTIPLIER,
        r"multiplier|multiply( by)?|mult|res(olution)?|lsb|multiplikator|auflosung",
    ),
    (
        Role.SCALE,
        r"scal(e|ing)( ?factor| gain| multiplier)?|(conversion )?factor|faktor|gain( scale)?"
        r"|sf|precision|coefficient"
        r"|skalierung(sfaktor)?|facteur|echelle|ratio|系数",
    ),
    (Role.DECIMALS, r"decimals?( places| points?)?|dp|nachkommastellen"),
    (Role.OFFSET, r"(value )?offset"),
    (
        Role.UNIT,
        r"(eng(ineering)? )?units?( of measure(ment)?)?|uom|einheit|unite|unidad|unita|单位",
    ),
    (Role.BIT, r"bits?( (no|number|position|offset))?"),
    (Role.ORDER, r"(byte |word )?order|endian(ness)?"),
    (Role.ACCESS, r"access( type| mode)?|r w|rw|read write|write read|permissions?|zugriff|acces"),
    (Role.LABELS, r"labels|enum(eration)?s?|states|coding|values"),
    (
        Role.DESCRIPTION,
        r"desc(ription|ripcion|rizione)?|beschreibung|comments?|notes?|remarks?|meaning|描述",
    ),
]


class Columns(NamedTuple):
    places: dict[Role, int]
    headings: dict[Role, str]
    base: AddressBase | None
    """What the heading, or a second column of addresses, shows of the first."""
    has_rival: bool
    unused: list[str]

    def cell(self, row: Sequence[str], role: Role) -> str:
        place = self.places.get(role, len(row))
        return row[place] if place < len(row) else ""


def is_header(row: Sequence[str], named: Mapping[str, str]) -> bool:
    if any(addresses.parse(cell) for cell in row if cell[:1].isdigit()):
        return False
    roles = {match[1] for match in map(_match, row) if match}
    if named and len(roles) > 1:
        return True
    has_named_address = "address" in named and named["address"].casefold() in map(str.casefold, row)
    has_address = has_named_address or bool(roles & {Role.ADDRESS, Role.OFFSET})
    return has_address and sum(map(bool, row)) > 1 and (len(roles) > 1 or bool(named))


def columns_of(
    header: Sequence[str], body: Sequence[Sequence[str]], named: Mapping[str, str]
) -> Columns:
    """`named` has the user's own choices, which go before any heading."""
    candidates = _candidates(header, body)
    places = {role: found[0] for role, found in candidates.items()}
    rivals = candidates.get(Role.ADDRESS, [])
    if rivals[1:]:
        places[Role.ADDRESS] = max(rivals, key=lambda p: _clarity(p, header, body))

    chosen = {_role(role): _place(column, header) for role, column in named.items()}
    places = {role: place for role, place in places.items() if place not in chosen.values()}
    places |= chosen
    if Role.NAME not in places and Role.DESCRIPTION in places:
        places[Role.NAME] = places.pop(Role.DESCRIPTION)
    headings = {role: header[p] if p < len(header) else "" for role, p in places.items()}
    settled = _base_between(places.get(Role.ADDRESS, -1), rivals, header, body)
    return Columns(
        places,
        headings,
        settled or addresses.base_named_in(headings.get(Role.ADDRESS, "")),
        bool(settled),
        [text for p, text in enumerate(header) if text and p not in (*places.values(), *rivals)],
    )


def _candidates(header: Sequence[str], body: Sequence[Sequence[str]]) -> dict[Role, list[int]]:
    """The columns that could have each role, the likeliest first."""
    matches = [(*match, place) for place, match in enumerate(map(_match, header)) if match]
    candidates: dict[Role, list[int]] = {}
    for _, role, place in sorted(matches, key=itemgetter(0)):
        sample = [row[place] for row in body[:200] if place < len(row) and row[place]]
        candidates.setdefault(_by_content(role, sample), []).append(place)

    # An offset may be added to the value, or be an address itself.
    offsets, found = candidates.get(Role.OFFSET, []), candidates.get(Role.ADDRESS, [])
    repeats = (_repeats_the_address(place, found[0], header, body) for place in offsets)
    if offsets and (not found or any(repeats)):
        candidates[Role.ADDRESS] = found + candidates.pop(Role.OFFSET)
    return candidates


def _base_between(
    chosen: int, rivals: Sequence[int], header: Sequence[str], body: Sequence[Sequence[str]]
) -> AddressBase | None:
    """Where one column is always one more than another, or 40001 more, the lower is the wire's."""
    for rival in rivals if chosen in rivals else ():
        pairs = zip(_parsed(chosen, header, body), _parsed(rival, header, body), strict=True)
        steps = {ours.number - theirs.number for ours, theirs in pairs if ours and theirs}
        if steps in ({1}, {-1}):
            return AddressBase.ONE if steps == {1} else AddressBase.ZERO
        if steps and all(step > 10_000 and step % 10_000 == 1 for step in steps):
            return AddressBase.MODICON
    return None


def _match(heading: str) -> tuple[int, Role] | None:
    if not 0 < len(heading) <= cells.LONGEST_TERM:
        return None
    decomposed = unicodedata.normalize("NFKD", heading)
    plain = "".join(char for char in decomposed if not unicodedata.combining(char))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"\(.*?\)|\[.*?\]", " ", plain))
    words = " ".join(re.findall(r"[^\W_]+", plain.casefold()))
    for rank, (role, pattern) in enumerate(_SYNONYMS):
        if re.fullmatch(pattern, words):
            return rank, _sense_in(heading) if role is Role.SCALE else role
    return None


def _sense_in(heading: str) -> Role:
    """As in "Scale (divide by)"."""
    if "divi" in heading.casefold():
        return Role.DIVISOR
    return Role.MULTIPLIER if "multipl" in heading.casefold() else Role.SCALE


def _by_content(role: Role, sample: Sequence[str]) -> Role:
    """A column called Type may hold tables, and one called Register type may hold data types."""
    tables = sum(cells.table_in_words(text) is not None for text in sample)
    types = sum(cells.parse_type(text) is not None for text in sample)
    if role in (Role.TYPE, Role.TABLE) and 2 * max(tables, types) > len(sample):
        return Role.TABLE if tables >= types else Role.TYPE
    if role is Role.TYPE and any(re.fullmatch(r"FIX\d", text) for text in sample):
        return Role.MULTIPLIER
    if role is Role.NAME and sample and all(re.fullmatch(r"\d{1,3}", text) for text in sample):
        return Role.COUNT  # a column called Quantity

    functions = sum(bool(cells.tables_of_functions(text)) for text in sample)
    if role is Role.FUNCTION and 2 * functions < len(sample):
        return Role.TABLE if 2 * tables > len(sample) else Role.DESCRIPTION
    prose = sum(len(text) > 3 and not re.search(r"\d", text) for text in sample)
    if role is Role.ADDRESS and 2 * prose > len(sample):
        return Role.TABLE if 2 * tables > len(sample) else Role.NAME
    return role


def _parsed(
    place: int, header: Sequence[str], body: Sequence[Sequence[str]]
) -> list[addresses.Written | None]:
    texts = [row[place] if place < len(row) else "" for row in body[:200]]
    is_hex = addresses.are_hex(header[place], list(filter(None, texts)))
    return [addresses.parse(text, is_hex=is_hex) for text in texts]


def _repeats_the_address(
    place: int, address: int, header: Sequence[str], body: Sequence[Sequence[str]]
) -> bool:
    both = zip(_parsed(place, header, body), _parsed(address, header, body), strict=True)
    pairs = [(a, b) for a, b in both if a and b]
    return any(a.number for a, _ in pairs) and all(
        (b.number - a.number) % 10_000 <= 1 for a, b in pairs
    )


def _clarity(place: int, header: Sequence[str], body: Sequence[Sequence[str]]) -> int:
    """Of two columns of addresses, the better is the one that leaves less open."""
    return sum(
        1
        + 2 * bool(each.modicon_table)
        + (each.is_hex or addresses.base_named_in(header[place]) is not None)
        for each in _parsed(place, header, body)
        if each
    )


def _role(name: str) -> Role:
    try:
        return Role(name)
    except ValueError:
        raise PitlampError(f"--column: {name!r} is no role; there are {', '.join(Role)}") from None


def _place(column: str, header: Sequence[str]) -> int:
    headings = [heading.casefold() for heading in header]
    if column.casefold() in headings:
        return headings.index(column.casefold())
    if re.fullmatch(r"[1-9][0-9]{0,3}", column):
        return int(column) - 1
    if re.fullmatch("[A-Z]", column):
        return ord(column) - ord("A")
    raise PitlampError(
        f"--column: there is no column {column!r}; give its heading, or count from 1"
    )
