"""A drive logger's source and gateway, joined in simulated time."""

from pitlamp_edge.protocols.drive_logger.decoder import Decoder
from pitlamp_edge.protocols.drive_logger.session import Session
from pitlamp_edge.sources.drive_logger.sampling import Sampling
from pitlamp_edge.sources.drive_logger.settings import DriveLoggerSettings
from pitlamp_edge.sources.timeline import Timeline
from tests.support.batches import NOON

_STEP = 0.05


def crane(unit, name):
    return {"unit": unit, "name": name, "profile": "wireless-crane"}


class Bench:
    def __init__(self, gateway, start=NOON, **settings):
        usual = {"port": "/dev/null", "assets": [crane(1, "Old"), crane(4, "New")]}
        self.settings = settings = DriveLoggerSettings(**usual | settings)
        self.gateway, self.samples, self.seconds, self._start = gateway, [], 0, start
        nodes = {node: wiring.parameters for node, wiring in settings.wirings.items()}
        self._session, self._decoder = Session(nodes, settings.timing, 0), Decoder(settings.dialect)
        self._sampling, self._sent = Sampling(settings, Timeline()), b""

    def run(self, seconds):
        for _ in range(round(seconds / _STEP)):
            self.seconds += _STEP
            now = self._start + round(self.seconds * 10**6)
            heard = self.gateway.exchange(self._sent, self.seconds)
            for packet in self._decoder.feed(heard) if heard else self._decoder.idle():
                if data := self._session.hear(packet, self.seconds):
                    self.samples += self._sampling.data(data, now)
            requests = self._session.to_send(self.seconds)
            self._sent = b"".join(map(self.settings.dialect.encode, requests))
            self.samples += self._sampling.deaths(self._session.dead, now)
            self.samples += self._sampling.figures(self._decoder.noise, now)
        return self

    def values(self, asset, point):
        return [s.value for s in self.samples if (s.asset, s.point) == (asset, point)]
