"""Which subscription counts today, when it ends, and when a health check falls due."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from pitlamp_services.tiers.catalogue import CheckPlan, Tier

WARNING_DAYS = 30
SHORTEST_INTERVAL_DAYS = 30

_DAY = timedelta(days=1)


class Contract(NamedTuple):
    tier: Tier
    starts_on: date
    ends_on: date
    """Its last day."""


class Outages(NamedTuple):
    """Of assets going offline. Red lights, which pages add up to reliability, do not count."""

    number: int = 0
    uptime: float = 1.0


def in_force(contracts: Sequence[Contract], today: date) -> Contract | None:
    """Where contracts overlap, as after an upgrade, the highest tier counts."""
    running = [each for each in contracts if each.starts_on <= today <= each.ends_on]
    return max(running, key=lambda each: (each.tier.rank, each.ends_on), default=None)


def covered_until(contracts: Sequence[Contract], current: Contract) -> date:
    """The last day at this tier or above, renewals included."""
    last_day = current.ends_on
    for each in sorted(contracts, key=lambda each: each.starts_on):
        if each.tier.rank >= current.tier.rank and each.starts_on <= last_day + _DAY:
            last_day = max(last_day, each.ends_on)
    return last_day


def interval_days(outages: Outages) -> int:
    """A year when all is well. Four outages, or 5% of downtime, each add a check a year."""
    checks_a_year = 1 + outages.number / 4 + (1 - outages.uptime) * 20
    return max(SHORTEST_INTERVAL_DAYS, round(365 / checks_a_year))


def check_due(
    contracts: Sequence[Contract], checks: Sequence[date], outages: Outages, today: date
) -> date | None:
    """A date in the past means overdue."""
    current = in_force(contracts, today)
    if current is None or current.tier.health_checks is CheckPlan.NONE:
        return None

    if current.tier.health_checks is CheckPlan.FIRST_YEAR:
        first_day = min(each.starts_on for each in contracts)  # a renewal is no first year
        is_done = any(check >= first_day for check in checks)
        return None if is_done else min(_anniversary(first_day, 1) - _DAY, current.ends_on)

    last_check = max((check for check in checks if check >= current.starts_on), default=None)
    due = [_end_of_unchecked_year(current, last_check)]
    if current.tier.health_checks is CheckPlan.BY_RELIABILITY:
        since = max(checks, default=current.starts_on)
        due.append(max(since + timedelta(days=interval_days(outages)), current.starts_on))
    return min((day for day in due if day and day <= current.ends_on), default=None)


def _end_of_unchecked_year(contract: Contract, last_check: date | None) -> date | None:
    years = 0
    while last_check and _anniversary(contract.starts_on, years) <= last_check:
        years += 1
    if _anniversary(contract.starts_on, years) > contract.ends_on:
        return None
    return min(_anniversary(contract.starts_on, years + 1) - _DAY, contract.ends_on)


def _anniversary(day: date, years: int) -> date:
    # Counted from the first of the month, so that 29 February gives 1 March.
    return date(day.year + years, day.month, 1) + (day.day - 1) * _DAY
