"""The times that a request may name."""

from datetime import UTC, datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, AwareDatetime

from pitlamp_services.refusals import invalid


def plausible(moment: datetime) -> datetime:
    if not 1971 <= moment.year < 3000:
        raise ValueError("the year must be from 1971 to 2999")
    return moment.astimezone(UTC)


def in_zone(moment: datetime, zone: ZoneInfo) -> datetime:
    """A form's times name no zone."""
    try:
        return plausible(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    except ValueError as error:
        raise invalid(str(error)) from None


Moment = Annotated[AwareDatetime, AfterValidator(plausible)]
