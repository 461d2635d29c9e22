"""A request that will not be served, with the status and code that HTTP gives it."""

from pitlamp.errors import PitlampError


class RefusalError(PitlampError):
    def __init__(self, status: int, code: str, cause: str) -> None:
        super().__init__(cause)
        self.status = status
        self.code = code
