"""The real scheduler and master on the reference radio network, in simulated time."""

from functools import partial
from random import Random

from pitlamp_edge.polling.conversation import SerialConversation
from pitlamp_edge.polling.dispatching import take_a_turn
from pitlamp_edge.polling.master import Master
from pitlamp_edge.polling.scheduler import Scheduler
from pitlamp_edge.simulators.radio import Channel
from pitlamp_edge.simulators.water import CLOCK_REGISTER, WaterNetwork
from pitlamp_edge.sources.modbus_poller.settings import PollerSettings
from pitlamp_edge.sources.modbus_poller.writes import request_to_write

REPLY_BYTES = [110, 110, 212, 124, 94, 94, 94, 142, 212, 212]
REPLY_BYTES += [94, 212, 142, 142, 212, 274, 124, 124, 212, 124]
# A reply has five bytes and two for each register, so these come out one byte longer.
REGISTERS = {unit: (size - 4) // 2 for unit, size in enumerate(REPLY_BYTES, 1)}

REFERENCE = {
    "kind": "modbus_poller",
    "port": "radio",
    "baud": 9600,
    "parity": "even",
    "repeaters": 1,
    "turnaround": 0,
    "reply_timeout": 0.05,
    "poll_every": 0,
    "assets": [{"unit": unit, "reads": [{"count": n}]} for unit, n in REGISTERS.items()],
    "cyclic_writes": [{"address": CLOCK_REGISTER, "value": "minute_of_day"}],
}


class SimulatedLine:
    """`carry(frame, now)` gives the arrivals that a frame causes, each a time and bytes."""

    def __init__(self, carry):
        self._carry, self._arrivals = carry, []
        self.time, self.sent = 0.0, []

    def now(self):
        return self.time

    def make_ready(self):
        return False

    def send(self, data):
        self.sent.append(data)
        self._arrivals += [each for each in self._carry(data, self.time) if each[1]]
        self._arrivals.sort(key=lambda each: each[0])

    def receive(self, timeout):
        if self._arrivals and self._arrivals[0][0] <= self.time + timeout:
            due, data = self._arrivals.pop(0)
            self.time = max(self.time, due)
            return data
        self.time += timeout
        return b""


class Network:
    def __init__(self, loss=0.0, seed=0, carry=None, **changes):
        self.settings = settings = PollerSettings.model_validate(REFERENCE | changes)
        self.stations = WaterNetwork(Random(seed))
        channel = Channel(self.stations.answer, Random(seed), loss=loss)
        self.line = SimulatedLine(carry or (lambda frame, now: [channel.carry(frame, now)]))
        conversation = SerialConversation(
            is_ascii=settings.framing == "ascii", latest_reply=settings.latest_reply
        )
        self._master = Master(self.line, conversation, settings.wire_time, settings.reply_timeout)
        self.scheduler = Scheduler(settings.timing)
        self.scheduler.set_stations(map(settings.station, settings.assets))

    def step(self):
        to_write = partial(request_to_write, self.settings)
        while not (step := take_a_turn(self.scheduler, self._master, to_write)):
            self.line.time = max(self.line.time, self.scheduler.idle_until())
        return step

    def steps(self, count):
        return [self.step() for _ in range(count)]

    def run_for(self, seconds):
        steps, end = [], self.line.time + seconds
        while self.line.time < end:
            steps.append(self.step())
        return steps

    def ask(self, demand):
        self.scheduler.demands.add(demand, self.scheduler.stations[demand.unit])
        return demand

    def finish(self, demand):
        steps = []
        while not demand.ending:
            steps.append(self.step())
        return steps
