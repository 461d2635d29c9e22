"""Publishes the spool's samples in order, and moves the cursor once the broker has them."""

import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Iterable

from pitlamp.model import Sample
from pitlamp_edge.mqtt.connection import Connection
from pitlamp_edge.mqtt.messages import Message, one_for_each_asset, one_for_each_sample, with_units
from pitlamp_edge.mqtt.outbox import MqttOutbox
from pitlamp_edge.mqtt.settings import MqttSettings
from pitlamp_edge.spool.courier import Courier
from pitlamp_edge.spool.cursor import Unsent

log = logging.getLogger(__name__)


class Publisher(Courier):
    def __init__(self, settings: MqttSettings, spool: sqlite3.Connection) -> None:
        super().__init__("MQTT")
        self._settings = settings
        self._outbox = MqttOutbox(spool)
        # The same after a restart, so that a dead connection's will cannot follow `online`.
        self._client_id = settings.client_id or f"pitlamp{self._outbox.epoch()[:16]}"
        self._connection: Connection | None = None
        self._records: Unsent | None = None
        self._unaccepted: deque[Message] = deque()
        self._newest: dict[str, int] = {}

    def run(self, spool_closed: threading.Event, stop: threading.Event) -> None:
        super().run(spool_closed, stop)
        self.close()

    def send_next(self) -> bool:
        try:
            return self._publish_next(self._connected())
        except Exception:
            # Nothing would keep it alive through the wait before the next try.
            if self._connection:
                self._connection.drop()
            self._connection = None
            raise

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _connected(self) -> Connection:
        if self._connection is None:
            self._connection = Connection(self._settings, self._client_id)
            self._connection.open()
            log.info("MQTT: connected to %s", self._settings.url)
        self._connection.keep_alive()
        return self._connection

    def _publish_next(self, connection: Connection) -> bool:
        records = self._records = self._records or self._take_records()
        if records is None:
            return False
        for _ in connection.publish(list(self._unaccepted)):
            self._unaccepted.popleft()
        self._outbox.published(records)
        self._records = None
        return True

    def _take_records(self) -> Unsent | None:
        if records := self._outbox.unpublished():
            self._unaccepted = deque(self._messages_of(records.samples))
        return records

    def _messages_of(self, samples: list[Sample]) -> Iterable[Message]:
        settings, readings = self._settings, with_units(samples, self._outbox.units)
        if settings.layout == "by_asset":
            return one_for_each_asset(readings, settings.prefix)
        messages = one_for_each_sample(readings, settings.prefix, retain=settings.retain)
        return map(self._retained_if_newest, messages, samples) if settings.retain else messages

    def _retained_if_newest(self, message: Message, sample: Sample) -> Message:
        """A tap's backlog comes after newer samples, and must not pass for the current value."""
        if sample.time < self._newest.get(message.topic, 0):
            return message._replace(retain=False)
        self._newest[message.topic] = sample.time
        return message
