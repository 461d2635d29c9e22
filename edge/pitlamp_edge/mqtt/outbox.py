"""The broker's view of the spool. It seals no batches, as each sample is a message of its own."""

import sqlite3
from typing import NamedTuple

from pitlamp.model import Sample
from pitlamp_edge.mqtt.messages import Units, units_stated_in
from pitlamp_edge.mqtt.settings import CURSOR
from pitlamp_edge.spool.database import transaction
from pitlamp_edge.spool.outbox import Outbox

# Only a point's first sample states its unit, and that record is soon deleted.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS mqtt_units (
    asset TEXT NOT NULL, point TEXT NOT NULL, unit TEXT NOT NULL, PRIMARY KEY (asset, point)
)
"""


class Unpublished(NamedTuple):
    last_record: int
    samples: list[Sample]


class MqttOutbox(Outbox):
    def __init__(self, database: sqlite3.Connection) -> None:
        super().__init__(database, CURSOR)
        database.execute(_SCHEMA)
        if not self._last_record():  # a new cursor: an earlier one's units may be outdated
            database.execute("DELETE FROM mqtt_units")
        rows = database.execute("SELECT asset, point, unit FROM mqtt_units")
        self.units: Units = {(asset, point): unit for asset, point, unit in rows}
        """As they stood at the cursor."""

    def epoch(self) -> str:
        query = "SELECT epoch FROM cursors WHERE uplink = ?"
        return str(self._database.execute(query, (CURSOR,)).fetchone()[0])

    def unpublished(self) -> Unpublished | None:
        if (unsent := self._unsent()) is None:
            return None
        last_record, _, samples, _ = unsent
        return Unpublished(last_record, samples)

    def published(self, records: Unpublished) -> None:
        stated = units_stated_in(records.samples)
        with transaction(self._database):
            self._database.executemany(
                "INSERT OR REPLACE INTO mqtt_units VALUES (?, ?, ?)",
                [(*point, unit) for point, unit in stated.items()],
            )
            self._move_to(records.last_record)
        self.units |= stated
