"""The ways in which a line of a log can hold bytes."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

_PAIR = "[0-9A-Fa-f]{2}"
_BEFORE, _AFTER = "(?<![0-9A-Za-z])", "(?![0-9A-Za-z])"
_MARKED_BYTE = re.compile(r"(?:0[xX]|\\x|\$)([0-9A-Fa-f]{1,2})")
_NOT_A_DIGIT = re.compile("0[xX]|[^0-9A-Fa-f]")
_FIELD_END = re.compile(r"[\s,;|]+")
_COMMENT = re.compile(rf"^\s*[;%']|(?:^|\s)(?:#(?!\d+[\s:,;])|//)|(?<={_PAIR}[ .:-]{_PAIR})\s+;")
_WORD = re.compile(r"[A-Za-z]{2,}")
_MOST_FIELDS_BEFORE = 8
_SURELY_DATA = 4
_OFTEN = 8


class Style(NamedTuple):
    run: re.Pattern[str]
    to_bytes: Callable[[str], bytes]


def _digits(run: str) -> bytes:
    return bytes.fromhex(_NOT_A_DIGIT.sub("", run))


def _marked(run: str) -> bytes:
    return bytes(int(digits, 16) for digits in _MARKED_BYTE.findall(run))


def _unpadded(run: str) -> bytes:
    return bytes(int(digits, 16) for digits in run.replace(",", " ").split())


def _ascii_frames(run: str) -> bytes:
    return run.encode(errors="replace") + b"\r\n"


def _runs_of(item: str, separator: str, to_bytes: Callable[[str], bytes] = _digits) -> Style:
    return Style(re.compile(f"{_BEFORE}{item}{_AFTER}(?:{separator}{item}{_AFTER})*"), to_bytes)


_STYLES = (
    # No wider than this: a dump's text column may look like hex.
    _runs_of(_PAIR, r"[ \t]{1,2}", bytes.fromhex),
    _runs_of(_PAIR, r"\s+", bytes.fromhex),
    _runs_of(_PAIR, r"[.:-]"),
    _runs_of(f"{_PAIR}[hH]?", r"(?:[\])>}] ?[\[(<{]|\"[,;]\"|[,;] ?|[ .:-])"),
    Style(re.compile(rf"(?:{_MARKED_BYTE.pattern}(?![0-9A-Fa-f])[\s,;'\"]*)+"), _marked),
    _runs_of(f"(?:0[xX])?(?:{_PAIR})+", "(?!)"),
    _runs_of(f"(?:0[xX])?(?:{_PAIR})+", " "),
    _runs_of("[0-9A-Fa-f]{1,2}", "[ ,]+", _unpadded),
    Style(re.compile(r":[0-9A-Fa-f]{4}[0-9A-Za-z]*"), _ascii_frames),
)


class Layout:
    """The data is a line's longest run in one style, after a number of leading fields.

    Words and arrows end a run by themselves. The fields are for counters that look like bytes.
    """

    def __init__(self, style: Style, fields_before: int) -> None:
        self._style = style
        self._fields_before = fields_before
        self._words_beside_data: set[str] = set()

    def learn(self, sample: Sequence[str]) -> None:
        words: Counter[str] = Counter()
        for line in sample:
            data, rest = self._split(line)
            if data:
                words.update(set(_WORD.findall(rest)))
            if len(data) >= _SURELY_DATA:
                self._words_beside_data.update(_WORD.findall(rest))
        self._words_beside_data.update(word for word, count in words.items() if count >= _OFTEN)

    def bytes_in(self, line: str) -> bytes:
        data, rest = self._split(line)
        if len(data) >= _SURELY_DATA:
            return data
        # "Opened port 12" has a short run too. Its words are not those of a data line, nor a dump's
        # text column.
        strange_words = set(_WORD.findall(rest)) - self._words_beside_data
        return data if all(word.encode() in data for word in strange_words) else b""

    def _split(self, line: str) -> tuple[bytes, str]:
        if comment := _COMMENT.search(line):
            line = line[: comment.start()]
        if self._fields_before:
            fields = _FIELD_END.split(line.lstrip(" \t|"), self._fields_before)
            line = fields[-1] if len(fields) > self._fields_before else ""

        # Of two as long, the later is the data, unless it is a count in brackets.
        runs = [match[0] for match in self._style.run.finditer(line)]
        if len(runs) > 1 and line.rstrip().endswith((f"[{runs[-1]}]", f"({runs[-1]})")):
            runs.pop()
        if not runs:
            return b"", line
        longest = max(reversed(runs), key=len)
        return self._style.to_bytes(longest), line.replace(longest, " ", 1)


def possible_layouts(sample: Sequence[str]) -> Iterator[Layout]:
    """The plainest first."""
    text = "\n".join(sample)
    for style in _STYLES:
        if any(len(match[0]) >= 4 for match in style.run.finditer(text)) or style is _STYLES[0]:
            for fields_before in range(_MOST_FIELDS_BEFORE + 1):
                layout = Layout(style, fields_before)
                layout.learn(sample)
                yield layout
