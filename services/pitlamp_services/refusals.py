"""A request that will not be served, with the status and code that HTTP gives it."""

from typing import TypeVar

from pitlamp.documents import SectionT, parse_document
from pitlamp.errors import PitlampError

_T = TypeVar("_T")


class RefusalError(PitlampError):
    def __init__(self, status: int, code: str, cause: str, retry_after: int | None = None) -> None:
        super().__init__(cause)
        self.status = status
        self.code = code
        self.retry_after = retry_after


def found(thing: _T | None, kind: str) -> _T:
    if thing is None:
        raise RefusalError(404, "not_found", f"there is no such {kind}")
    return thing


def invalid(cause: str) -> RefusalError:
    return RefusalError(422, "invalid_request", cause)


def document_in(body: bytes, model: type[SectionT], name: str) -> SectionT:
    try:
        return parse_document(body, model, name)
    except PitlampError as error:
        raise invalid(str(error)) from None
