"""What a site's own portal serves, and for how long. A route that is not listed is the centre's."""

import re
from datetime import datetime
from typing import NamedTuple

from fastapi import Request

from pitlamp_services.database import one_row
from pitlamp_services.refusals import RefusalError

_ALWAYS = re.compile(r"GET /(static/[^/]+|sign-in|enrol|healthz|readyz)")
_SERVED = re.compile(
    "|".join(
        [
            r"GET /(live|sites|alarms|alarms/live|account|api|openapi\.json)?",
            r"GET /sites/[^/]+(/(live|service|alarms|report|bus|bus/live))?",
            r"GET /assets/[^/]+(/(live|health|trends|events|path))?",
            r"GET (/api/v1)?/(audit|alarms/[^/]+)",
            r"GET /api/v1/(auth/me|fleet|organisations|sites|tiers|health|alarms)",
            r"GET /api/v1/sites/[^/]+/(edges|standing|subscriptions|health-checks|assets|export)",
            r"GET /api/v1/sites/[^/]+/(trend-points|health|maintenance|report|report\.pdf|bus)",
            r"GET /api/v1/assets/[^/]+/(points|trend|trend/export|events|path|health|rules)",
            r"GET /api/v1/(points/[^/]+/samples|alarms/[^/]+/comments|users/[^/]+/devices)",
            r"POST /api/v1/auth/(login|device|link|enrol|logout|password)",
            r"POST /api/v1/alarms/[^/]+/(acknowledge|shelve|comments)",
        ]
    )
)
_CLOSED = {
    "awaited": "it has not heard from the centre yet",
    "not_allowed": "the centre has not allowed it; see `pitlamp admin onsite allow`",
    "shut_out": "the centre has refused this PC's key",
    "other_edge": "it holds the history of another edge; its data folder must be removed",
    "expired": "it has not heard from the centre for too long; mend the uplink",
}


class Standing(NamedTuple):
    heard_at: datetime | None
    closed_because: str | None


def serves(request_line: str) -> bool:
    """Such as `GET /sites/1`."""
    return bool(_ALWAYS.fullmatch(request_line) or _SERVED.fullmatch(request_line))


def confine(request: Request) -> None:
    """For the gate, on a site's own portal."""
    line = f"{request.method} {request.scope['path']}"
    if _ALWAYS.fullmatch(line) and request.scope["path"] not in ("/sign-in", "/enrol"):
        return
    with request.app.state.pool.connection() as db:
        portal = one_row(
            db,
            """
            SELECT heard_at, CASE WHEN state = 'allowed' AND heard_at + days * interval '1 day'
                < now() THEN 'expired' ELSE state END AS state
            FROM onsite_portal
            """,
        )
    standing = request.state.onsite = Standing(portal.heard_at, _CLOSED.get(portal.state))

    if standing.closed_because and not _ALWAYS.fullmatch(line):
        cause = f"the site's own portal is closed: {standing.closed_because}"
        raise RefusalError(403, "portal_closed", cause)
    if not serves(line):
        cause = "this is the site's own portal, and only the centre's can do that"
        raise RefusalError(403, "centre_only", cause)
