import os
import threading
import time
from contextlib import suppress

from tests.support.frames import answer, ask
from tests.support.rigs.rig import Rig
from tests.support.tap import HostTap
from tests.support.wire import Wire


class Equipment(Rig):
    """The tap's own C, kept to real time. Unplugging takes only its link away."""

    def __init__(self, folder):
        super().__init__(folder)
        assets = self.assets({"name": "Level", "address": 0})
        self.source = {"kind": "bus_tap", "port": "port", "assets": assets}
        self._tap, self._wire, self._level = HostTap(), Wire(folder / "port"), None
        self._plug, self._off = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        began, next_poll = time.monotonic(), 0
        while not self._off.wait(0.005):
            now = round((time.monotonic() - began) * 1e6)
            if now >= next_poll and self._level is not None:
                self._tap.hear(ask(1, 0, 1), now)
                self._tap.hear(answer(1, [self._level]), now + 10_000)
                next_poll = now + 30_000
            self._tap.run_until(now)
            with self._plug:
                self._carry(self._tap.receive())

    def _carry(self, data):
        if self._wire.link.is_symlink():
            os.set_blocking(self._wire.far_end, False)
            with suppress(BlockingIOError):  # a UART waits for nobody
                os.write(self._wire.far_end, data)
            self._tap.send(self._wire.transmitted())

    def set_level(self, value):
        self._level = value

    def unplug(self):
        with self._plug:
            self._wire.unplug()

    def plug_in(self):
        with self._plug:
            self._wire.plug_in()

    def close(self):
        self._off.set()
        self._thread.join()
        self.unplug()
