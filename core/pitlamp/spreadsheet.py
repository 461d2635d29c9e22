"""CSV cells that a spreadsheet shows as they are."""

_FORMULA_STARTS = ("=", "+", "-", "@")


def text_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def number_cell(value: float | None) -> str:
    return "" if value is None else repr(value).removesuffix(".0")
