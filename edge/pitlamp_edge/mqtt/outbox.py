"""The broker's view of the spool. It seals no batches: a repeat is told by its samples' times."""

import sqlite3

from pitlamp_edge.mqtt.messages import Units, units_stated_in
from pitlamp_edge.mqtt.settings import CURSOR
from pitlamp_edge.spool.cursor import Cursor, Unsent
from pitlamp_edge.spool.database import transaction

_ENOUGH_SAMPLES = 500


class MqttOutbox(Cursor):
    def __init__(self, database: sqlite3.Connection) -> None:
        super().__init__(database, CURSOR)
        if not self._last_record():  # a new cursor: an earlier one's units may be outdated
            database.execute("DELETE FROM mqtt_units")
        rows = database.execute("SELECT asset, point, unit FROM mqtt_units WHERE unit <> ''")
        self.units: Units = {(asset, point): unit for asset, point, unit in rows}
        """As they stood at the cursor."""

    def epoch(self) -> str:
        query = "SELECT epoch FROM cursors WHERE uplink = ?"
        return str(self._database.execute(query, (CURSOR,)).fetchone()[0])

    def unpublished(self) -> Unsent | None:
        return self._unsent(_ENOUGH_SAMPLES)

    def published(self, records: Unsent) -> None:
        stated = {
            point: unit
            for point, unit in units_stated_in(records.samples).items()
            if unit != self.units.get(point, "")
        }
        with transaction(self._database):
            self._database.executemany(
                "INSERT OR REPLACE INTO mqtt_units VALUES (?, ?, ?)",
                [(*point, unit) for point, unit in stated.items()],
            )
            self._move_to(records.last_record)
        self.units |= stated
