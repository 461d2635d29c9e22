"""Whether an edge can be expected to answer."""

from datetime import UTC, datetime, timedelta

from pitlamp_services.fleet.registry import Edge

_AWAY_AFTER = timedelta(seconds=45)


def is_away(edge: Edge) -> bool:
    return edge.last_contact_at is None or datetime.now(UTC) - edge.last_contact_at > _AWAY_AFTER
