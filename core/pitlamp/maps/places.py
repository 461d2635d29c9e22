"""Which table and address a row means."""

from collections.abc import Sequence

from pitlamp.maps import addresses, cells
from pitlamp.maps.headings import Role
from pitlamp.maps.options import AddressBase, AmbiguousMapError, MapOptions
from pitlamp.maps.rows import Row, UnusableRowError
from pitlamp.tables import Table


class PlaceReader:
    def __init__(self, rows: Sequence[Row], options: MapOptions, notes: list[str]) -> None:
        self._options = options
        undecided = [row for row in rows if not row.columns.base]
        # --table only fills in what is open, so it contradicts 30001 only if every address is such.
        is_one_table = len({row.address.modicon_table for row in undecided}) == 1
        given = options.table if is_one_table else None
        written = [(row.address, self._table_in(row) or given) for row in undecided]
        self._base = options.address_base or addresses.base_of(written, notes)
        self._has_modicon_numbers = any(row.address.modicon_table for row in undecided)

    def place_of(self, row: Row) -> tuple[int, Table]:
        base = self._base_for(row)
        address, by_address = addresses.on_the_wire(row.address, base)
        by_column = self._table_in(row)

        is_among_modicon_numbers = base is AddressBase.MODICON and self._has_modicon_numbers
        if is_among_modicon_numbers and not (by_address or by_column or row.section_table):
            raise UnusableRowError(f"{row.address.text} is not written like 40001, as others are")
        if address > 0xFFFF:
            raise UnusableRowError(f"the address {row.address.text} is beyond 65535")
        if by_address and by_column not in (None, by_address):
            raise UnusableRowError(f"{row.address.text} is no address of the {by_column} table")

        if table := by_address or by_column or row.section_table or self._options.table:
            return address, table
        if (written := row[Role.TABLE] or row[Role.FUNCTION]) and not _offers_several_tables(row):
            raise UnusableRowError(f"{written!r} is no table")
        raise AmbiguousMapError(
            "the file does not say which table this is in: "
            "give --table holding, input, coil or discrete"
        )

    def _base_for(self, row: Row) -> AddressBase:
        stated, table = row.columns.base, row.address.modicon_table
        if stated is None or (self._options.address_base and not row.columns.has_rival):
            return self._base
        looks_modicon = table and not table.holds_bits and self._table_in(row) in (None, table)
        is_only_said_to_count_from_one = stated is AddressBase.ONE and not row.columns.has_rival
        return AddressBase.MODICON if looks_modicon and is_only_said_to_count_from_one else stated

    def _table_in(self, row: Row) -> Table | None:
        for role in (Role.TABLE, Role.FUNCTION):
            text = row.meant(role)
            if table := cells.table_in_words(text):
                return table
            if role is Role.TABLE and text.isdecimal():
                if self._options.table:
                    continue
                raise AmbiguousMapError(
                    f"{row.place}: the table {text} may be a function code or a prefix such as 4x: "
                    f"give --column function=COLUMN, or --means table:{text}=holding and so on"
                )
            named = cells.tables_of_functions(text) - {None}
            if len(named) == 1:  # "03/04" offers both tables, so it settles nothing
                return named.pop()
        return None


def _offers_several_tables(row: Row) -> bool:
    return len(cells.tables_of_functions(row[Role.FUNCTION] or row[Role.TABLE]) - {None}) > 1
