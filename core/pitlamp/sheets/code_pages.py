"""A file's bytes as text. A guess at its encoding is always said."""

import re

from pitlamp.encodings import marked_encoding
from pitlamp.errors import PitlampError


def text_of(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _unmarked_utf16(content)
    try:
        return content.decode(encoding or marked_encoding(content) or "utf-8").lstrip("\ufeff")
    except UnicodeError:
        if encoding:
            raise PitlampError(f"the file is not in the encoding {encoding}") from None
    except (LookupError, ValueError):
        raise PitlampError(f"there is no encoding named {encoding!r}") from None

    lenient = content.decode("utf-8-sig", errors="replace")
    damaged = lenient.count("\N{REPLACEMENT CHARACTER}")
    if sum(not char.isascii() for char in lenient) > 3 * damaged:
        notes.append(f"the file is UTF-8, but for {damaged} damaged characters")
        return lenient
    guess = _code_page(content)
    notes.append(
        f"the file is not UTF-8 and was read as {guess}; if names look wrong, give --encoding"
    )
    return content.decode(guess, errors="replace")


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:400]
    if marked_encoding(content) or head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"


def _code_page(content: bytes) -> str:
    # Western text has its odd bytes in ones and twos among plain letters; other scripts have runs.
    runs = re.findall(rb"[\x80-\xff]+", content)
    if 2 * sum(len(run) for run in runs if len(run) > 2) < sum(map(len, runs)):
        is_dos = b"\xf8C" in content and b"\xb0C" not in content  # degrees Celsius
        return "cp850" if is_dos else "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(content).best()
    return best.encoding if best else "cp1252"
