"""The master of one line, with its clock, its port and the threads that ask things of it."""

import threading
import time
from collections.abc import Callable, Set
from contextlib import closing
from decimal import Decimal
from functools import partial
from queue import SimpleQueue

from pitlamp.profiles.encoding import registers_for
from pitlamp.profiles.point import Point, Value
from pitlamp_edge.clock import is_set, wall_time
from pitlamp_edge.polling.conversation import Conversation, SerialConversation, TcpConversation
from pitlamp_edge.polling.demands import TRIES
from pitlamp_edge.polling.dispatching import Step, take_a_turn
from pitlamp_edge.polling.master import Master
from pitlamp_edge.polling.other_master import OtherMaster
from pitlamp_edge.polling.scheduler import Scheduler
from pitlamp_edge.polling.turns import Demand, Ending
from pitlamp_edge.protocols.links import SERIAL_LINE, Framing
from pitlamp_edge.protocols.modbus.crc import with_crc
from pitlamp_edge.protocols.modbus.messages import Block, Transaction
from pitlamp_edge.sources.figures import Figure
from pitlamp_edge.sources.lines import OpenLine, open_line
from pitlamp_edge.sources.linked import LinkedSource
from pitlamp_edge.sources.modbus_poller import outcomes
from pitlamp_edge.sources.modbus_poller.sampling import PollSampling, transaction_of
from pitlamp_edge.sources.modbus_poller.settings import PollerSettings
from pitlamp_edge.sources.modbus_poller.writes import request_to_write
from pitlamp_edge.sources.source import NotDoneError, Outlets

_LOOK_SECONDS = 0.1
_WRECK_BYTES = 4
_OTHER_MASTER = "another master is on this line, so it is not polled; use a listening source"


class Poller(LinkedSource[PollerSettings]):
    def __init__(self, settings: PollerSettings, outlets: Outlets) -> None:
        self._conversation = _conversation_for(settings)
        self._scheduler = Scheduler(settings.timing, on_end=lambda each: self._ended.append(each))
        self._scheduler.set_stations(map(settings.station, settings.assets))
        self._sampling = PollSampling(settings, outlets.timeline, self._scheduler)
        super().__init__(settings, outlets, self._sampling.recorder)
        self._on_display: Set[int] = frozenset()
        self._arrivals: SimpleQueue[Demand] = SimpleQueue()
        self._waiters: dict[Demand, threading.Event] = {}
        self._ended: list[Demand] = []
        self._news = threading.Event()

    def show(self, units: Set[int]) -> None:
        self._on_display = frozenset(units)

    def read_now(self, unit: int, deadline: float) -> None:
        outcomes.require_values(self._carry_out(Demand(unit, deadline)), self._trouble)

    def write(self, unit: int, point: Point, value: Decimal, deadline: float) -> Value:
        try:
            block = Block(point.table, point.address, registers_for(point, value))
        except ValueError as error:
            raise NotDoneError(str(error)) from None
        demand = self._carry_out(Demand(unit, deadline, block))
        return outcomes.value_read_back(demand, point, self._trouble)

    def _carry_out(self, demand: Demand) -> Demand:
        ended = self._waiters[demand] = threading.Event()
        self._arrivals.put(demand)
        self._news.set()
        longest_transaction = self.wanted.wire_time.of_frame(512) + self.wanted.reply_timeout
        ended.wait(demand.deadline - time.monotonic() + 4 * TRIES * longest_transaction)
        del self._waiters[demand]
        return demand

    def run(self, stop: threading.Event, *, reopen: bool = True) -> None:
        super().run(stop, reopen=reopen)
        self._turn_all_away()

    def _use_link(self, is_over: Callable[[], bool]) -> None:
        try:
            with closing(open_line(self._settings)) as line:
                self._has_opened = True
                self._poll(line, is_over)
        finally:
            self._conversation.link_broke()
            self._conversation.take_stray()
            if self._outlets.raw:
                self._outlets.raw.put_break()

    def _poll(self, line: OpenLine, is_over: Callable[[], bool]) -> None:
        settings = self._settings
        master = Master(line, self._conversation, settings.wire_time, settings.reply_timeout)
        other = None
        if settings.framing != "tcp":
            other = OtherMaster(Framing(settings.framing), settings.listen_for, line.now())
        self._sampling.health.restart()
        is_polling = False

        while not is_over():
            self._news.clear()
            self._take_news()
            if other and not other.is_line_free(line.now()):
                is_polling = False
                self._keep_off(line, other)
                continue
            if not is_polling:
                is_polling = True
                self._opened()
            step = take_a_turn(self._scheduler, master, partial(request_to_write, self._settings))
            stray = self._conversation.take_stray()
            self._record(step, is_garbled=len(stray) >= _WRECK_BYTES)
            if other:
                other.hear(stray, line.now())
            if step is None:
                self._news.wait(min(_LOOK_SECONDS, self._scheduler.idle_until() - line.now()))

    def _keep_off(self, line: OpenLine, other: OtherMaster) -> None:
        line.make_ready()
        data = line.receive(_LOOK_SECONDS)
        other.hear(data, line.now())
        if other.is_heard:
            self._lose_link(_OTHER_MASTER)
            second_master = Figure(self._settings.name, "second_master", 1)
            self._put(self._sampling.figures.changes([second_master], wall_time()))
        elif other.is_noisy(line.now()):
            self._lose_link("the line is never quiet, so it is not polled; check its baud rate")
        self._scheduler.demands.next(line.now())  # so that they expire
        self._wake_waiters()

    def _take_news(self) -> None:
        scheduler = self._scheduler
        if self.wanted is not self._settings:
            old, self._settings = self._settings, self.wanted
            scheduler.set_stations(
                scheduler.stations[asset.unit]
                if asset in old.assets
                else self._settings.station(asset)
                for asset in self._settings.assets
            )
            self._put(self._sampling.reconfigure(self._settings, wall_time()))
        scheduler.show(self._on_display)
        scheduler.may_write_cyclically = is_set(wall_time())

        while not self._arrivals.empty():
            demand = self._arrivals.get()
            if station := scheduler.stations.get(demand.unit):
                scheduler.demands.add(demand, station)
            else:
                demand.ending = Ending.ABANDONED
                self._ended.append(demand)

    def _record(self, step: Step | None, *, is_garbled: bool) -> None:
        intake, sampling, now = self._outlets.intake, self._sampling, wall_time()
        heard = step and transaction_of(step, now, is_garbled=is_garbled)
        if heard:
            self._keep_frames(heard, now)
        if intake.is_full:
            intake.put(sampling.recorder.interrupted(now))
        else:
            intake.put(sampling.tick(now, time.monotonic()))
            intake.put(sampling.of_step(step, heard, now) if step else [])
        self._wake_waiters()

    def _keep_frames(self, heard: Transaction, now: int) -> None:
        if self._outlets.window:
            self._outlets.window.put(self._settings.name, [heard], now)
        if self._outlets.raw:
            reply = [(SERIAL_LINE, with_crc(heard.reply), now)] if heard.reply else []
            self._outlets.raw.put([(SERIAL_LINE, heard.request.frame, heard.time), *reply])

    def _lose_link(self, trouble: str) -> None:
        super()._lose_link(trouble)
        self._turn_all_away()

    def _turn_all_away(self) -> None:
        self._take_news()
        self._scheduler.demands.abandon()
        self._wake_waiters()

    def _wake_waiters(self) -> None:
        while self._ended:
            if waiter := self._waiters.get(self._ended.pop()):
                waiter.set()


def _conversation_for(settings: PollerSettings) -> Conversation:
    if settings.framing == "tcp":
        return TcpConversation()
    is_ascii = settings.framing == "ascii"
    return SerialConversation(is_ascii=is_ascii, latest_reply=settings.latest_reply)
