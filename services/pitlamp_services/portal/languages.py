"""Customer pages in the reader's language. A text without a translation stays English."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from babel import Locale, localedata
from babel.messages.pofile import read_po
from starlette.requests import Request

ENGLISH = "en"
COOKIE = "pitlamp_language"

_SHIPPED = Path(__file__).parent / "locales"


@cache
def catalogues(own_folder: Path | None = None) -> dict[str, dict[str, str]]:
    """From `LANGUAGE/*.po`. The operator's own go over those that are shipped."""
    found: dict[str, dict[str, str]] = {ENGLISH: {}}
    for folder in filter(None, (_SHIPPED, own_folder)):
        for path in sorted(folder.glob("[a-z][a-z]/*.po")):
            with path.open("rb") as file:
                texts = {str(m.id): str(m.string) for m in read_po(file) if m.id and m.string}
            found.setdefault(path.parent.name, {}).update(texts)
    return found


@cache
def names(own_folder: Path | None) -> dict[str, str]:
    """Each language as it calls itself."""
    return {
        code: (localedata.exists(code) and Locale(code).get_display_name()) or code
        for code in catalogues(own_folder)
    }


@cache
def formats_of(language: str) -> str:
    """The locale for numbers and times. An operator may add a language that Babel lacks."""
    return language if localedata.exists(language) else ENGLISH


def language_of(request: Request) -> str:
    """The one chosen on a page, or else the browser's first that there is."""
    accepted = request.headers.get("Accept-Language", "").lower().split(",")
    wishes = [request.cookies.get(COOKIE), *(each.strip()[:2] for each in accepted)]
    known = catalogues(request.app.state.settings.locales)
    return next((wish for wish in wishes if wish and wish in known), ENGLISH)


def translator(language: str, own_folder: Path | None = None) -> Callable[..., str]:
    """As in `_("{count} alarms", count=3)`. It gives text, which is escaped like any other."""
    texts = catalogues(own_folder).get(language, {})

    def translate(text: str, **values: object) -> str:
        translated = texts.get(text, text)
        for name, value in values.items():
            translated = translated.replace(f"{{{name}}}", str(value))
        return translated

    return translate
