"""Text logs, in whatever encoding and with whatever line ends they were saved."""

import codecs
import re
from collections.abc import Iterable, Iterator

from pitlamp.encodings import marked_encoding

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_SPACES = str.maketrans(dict.fromkeys("\N{NO-BREAK SPACE}\N{REPLACEMENT CHARACTER}\ufeff\0", " "))
_LONGEST_LINE = 65536


def encoding_of(head: bytes) -> str | None:
    """None if this is no text. The code page does not matter: digits are the same in all."""
    sample = head[:8192]
    # Noise can look like a byte-order mark, so each guess must also read as text.
    for encoding in filter(None, (marked_encoding(head), "utf-8", "utf-16-le", "utf-16-be")):
        text = sample.decode(encoding, errors="replace")
        is_tame = 50 * len(_CONTROL_CHARACTERS.findall(text)) <= len(text)
        if is_tame and 3 * len(text.encode("ascii", errors="ignore")) > 2 * len(text):
            return encoding
    return None


def sample_lines(head: bytes, encoding: str) -> list[str]:
    return [line for lines in line_batches([head], encoding) for line in lines if line.strip()]


def line_batches(blocks: Iterable[bytes], encoding: str = "utf-8") -> Iterator[list[str]]:
    splitter = LineSplitter(encoding)
    for block in blocks:
        yield splitter.feed(block)
    yield splitter.finish()


class LineSplitter:
    def __init__(self, encoding: str = "utf-8") -> None:
        self._decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        self._rest = ""

    def feed(self, block: bytes) -> list[str]:
        text = self._rest + self._decoder.decode(block).replace("\r", "\n")
        if not text.isascii() or "\0" in text:
            text = text.translate(_SPACES)
        *lines, self._rest = text.split("\n")

        if len(self._rest) > _LONGEST_LINE:  # a dump with no line ends: cut it between two bytes
            cut = max(map(self._rest.rfind, " ,.:-")) + 1 or len(self._rest) // 2 * 2
            lines.append(self._rest[:cut])
            self._rest = self._rest[cut:]
        return [_COLOUR_CODES.sub("", line) if "\x1b" in line else line for line in lines if line]

    def finish(self) -> list[str]:
        return [_COLOUR_CODES.sub("", self._rest)] if self._rest else []
