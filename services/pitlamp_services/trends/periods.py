"""The times that a request may name."""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, AwareDatetime


def plausible(moment: datetime) -> datetime:
    if not 1971 <= moment.year < 3000:
        raise ValueError("the year must be from 1971 to 2999")
    return moment.astimezone(UTC)


Moment = Annotated[AwareDatetime, AfterValidator(plausible)]
