"""How long an edge should wait before its next batch.

A small batch costs the centre nearly as much as a large one, so a big fleet is asked to send fewer.
That does not go for an edge that somebody is waiting for.
"""

import math
import time
from collections.abc import Container

from pitlamp_services.database import Connection, one_row
from pitlamp_services.ingest.outlook import Outlook

_LONGEST_SECONDS = 10
_UNHINDERED_BATCHES = 8
_SECONDS_A_WAITING_BATCH = 0.25
_COUNT_SECONDS = 5


class Pace:
    def __init__(self, batches_per_second: float, sites_in_view: Container[int]) -> None:
        self._sites_in_view = sites_in_view
        self._batches_per_second = batches_per_second
        self._edges = 0
        self._counted_at = -math.inf

    def count_the_fleet(self, db: Connection) -> None:
        if time.monotonic() - self._counted_at > _COUNT_SECONDS:
            self._counted_at = time.monotonic()
            query = (
                "SELECT count(*) AS edges FROM edges WHERE current_for < interval '1 minute'"
                " AND last_contact_at > now() - current_for"
            )
            self._edges = one_row(db, query).edges

    def seconds_for(self, outlook: Outlook, has_backlog: bool) -> float:
        is_awaited = (
            outlook.site_id in self._sites_in_view or outlook.is_watched or outlook.has_commands
        )
        for_the_fleet = 0 if has_backlog or is_awaited else self._edges / self._batches_per_second
        for_the_workers = (outlook.waiting_batches - _UNHINDERED_BATCHES) * _SECONDS_A_WAITING_BATCH
        return round(min(_LONGEST_SECONDS, max(for_the_fleet, for_the_workers)), 2)
