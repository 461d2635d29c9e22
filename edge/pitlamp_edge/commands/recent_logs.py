"""The newest lines of the log, in memory, and fit to leave the site."""

import logging
import re
from collections import deque
from collections.abc import Iterable, Iterator

from pydantic import BaseModel, SecretStr

from pitlamp.commands import MOST_LOG_LINES, as_text
from pitlamp.process.logs import line_format

_HIDDEN = "[hidden]"
_LONGEST_SEARCHED = 20_000
_LOOKS_SECRET = re.compile(
    r"""
    (?<=://) [^/\s]+ (?=@)                              # a URL's user and password
    | \b (?:edge|enrol) _ [\w-]{32,}                    # the centre's tokens
    | \b eyJ [\w-]+ \. [\w.-]+                          # a JWT
    | \b bearer \s+ \S+
    | (?:password|secret|token) ['"]? \s* [=:] \s* (?:"[^"]*"|'[^']*'|\S+)
    """,
    re.VERBOSE | re.IGNORECASE,
)


class RecentLogs(logging.Handler):
    def __init__(self, secrets: Iterable[str]) -> None:
        super().__init__(logging.INFO)
        self.setFormatter(line_format())
        self._secrets = sorted(filter(None, secrets), key=len, reverse=True)
        self._lines: deque[str] = deque(maxlen=MOST_LOG_LINES)

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self.format(record)
        except Exception:
            self.handleError(record)
            return
        for secret in self._secrets:
            line = line.replace(secret, _HIDDEN)
        self._lines.append(as_text(_LOOKS_SECRET.sub(_HIDDEN, line[:_LONGEST_SEARCHED])))

    def lines(self) -> list[str]:
        return list(self._lines.copy())


def secrets_in(settings: object) -> Iterator[str]:
    if isinstance(settings, SecretStr):
        yield settings.get_secret_value().strip()
    elif isinstance(settings, BaseModel):
        yield from secrets_in([value for name, value in settings if name != "assets"])
    elif isinstance(settings, dict):
        yield from secrets_in(list(settings.values()))
    elif isinstance(settings, list | tuple):
        for each in settings:
            yield from secrets_in(each)
