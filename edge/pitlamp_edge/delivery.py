"""All that takes samples out of the spool: a sender for each uplink, and the MQTT publisher."""

from collections.abc import Callable

from joserfc.jwk import ECKey

from pitlamp.batch import ClockReading
from pitlamp.model import Sample
from pitlamp.sync import Acknowledgement
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.spool import database
from pitlamp_edge.spool.courier import Courier
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.timekeeper import Timekeeper
from pitlamp_edge.uplink.bandwidth import Throttle
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile
from pitlamp_edge.uplink.pacing import Pacing
from pitlamp_edge.uplink.sender import Sender
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_edge.uplink.status import StatusGauge
from pitlamp_edge.uplink.thrift import ProfileOf


class Delivery:
    def __init__(
        self, config: EdgeConfig, key: ECKey, timekeeper: Timekeeper, profile_of: ProfileOf
    ) -> None:
        self._config = config
        self._key = key
        self._timekeeper = timekeeper
        self._pacings = {each.name: Pacing(each, profile_of) for each in config.uplinks}
        self._throttles = {
            each.name: Throttle(each.max_bytes_per_second)
            for each in config.uplinks
            if each.max_bytes_per_second
        }
        self.on_first_uplinks_answer: list[Callable[[Acknowledgement], None]] = []
        self.centres = {each.name: self.centre_of(each) for each in config.uplinks}
        """The senders' own connections."""
        self.couriers: list[Courier] = [self._sender_for(each) for each in config.uplinks]
        if config.mqtt:
            from pitlamp_edge.mqtt.publisher import Publisher  # no other edge needs to load paho

            self.couriers.append(Publisher(config.mqtt, database.connect(config.data_dir)))

    def centre_of(self, uplink: UplinkSettings) -> Centre:
        """A new connection."""
        saved = EnrolmentFile(self._config.data_dir, uplink.name)
        # Only the first sets the clock: a site's own portal has just this PC's.
        on_date = self._timekeeper.steer if uplink is self._config.uplinks[0] else None
        return Centre(uplink, self._key, saved, self._throttles.get(uplink.name), on_date)

    def outbox_of(self, uplink: UplinkSettings) -> Outbox:
        spool = database.connect(self._config.data_dir)
        return Outbox(spool, uplink.name, self._pacings[uplink.name].batch_samples)

    def committed(self, samples: list[Sample], clock: ClockReading) -> None:
        for pacing in self._pacings.values():
            pacing.follow(samples, clock)
        self.wake()

    def rules_have_changed(self) -> None:
        for pacing in self._pacings.values():
            pacing.rules_have_changed()

    def wake(self) -> None:
        for courier in self.couriers:
            courier.wake()

    def _sender_for(self, uplink: UplinkSettings) -> Sender:
        outbox, pacing = self.outbox_of(uplink), self._pacings[uplink.name]
        gauge = StatusGauge(outbox, self._config.data_dir, pacing.reports_every)
        answered = self._answered if uplink is self._config.uplinks[0] else None
        return Sender(uplink.name, outbox, self.centres[uplink.name], answered, gauge, pacing)

    def _answered(self, answer: Acknowledgement) -> None:
        for listener in self.on_first_uplinks_answer:
            listener(answer)
