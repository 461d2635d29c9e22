"""A Modbus line whose every value is known: each frame has its own count, and a level."""

import os
import select
import termios
import threading
import time
from contextlib import contextmanager, suppress
from random import Random

from tests.support.frames import read
from tests.support.wire import Wire

FRAME_SECONDS = 0.025
ASSET = "Rig"
POINTS = [
    {"name": "Count", "address": 0, "type": "uint32"},
    {"name": "Level", "address": 2},
]


def levels(random):
    """Dwells in one band after another, and never repeats, so that each frame is a change."""
    level = 0
    while True:
        band = random.choice([100, 100, 500, 900, 900])
        for _ in range(random.randint(1, 30)):
            level = band + (level - band + random.randint(1, 98)) % 99
            yield level


class Bus:
    def __init__(self, link, seed):
        self.link = link
        self.levels = []
        self.times = []
        """Both by count. The times are the true ones, in seconds."""
        self._crowds = 0
        self._wire = Wire(link)
        os.close(self._wire.port)  # so that the far end can tell whether anybody listens
        os.set_blocking(self._wire.far_end, False)
        self._hang_up = select.poll()
        self._hang_up.register(self._wire.far_end, select.POLLHUP)
        self._turn, self._stop = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, args=(seed,), daemon=True)
        self._thread.start()

    @property
    def count(self):
        """Of the next frame."""
        return len(self.times)

    @contextmanager
    def crowded(self):
        """A second unit adds up to 5,000 changes a second."""
        self._crowds += 1
        yield
        self._crowds -= 1

    def drop_unread(self):
        """A real port keeps nothing for its next user, as a pseudo-terminal would."""
        with self._turn:
            port = os.open(self.link, os.O_RDONLY | os.O_NOCTTY)
            termios.tcflush(port, termios.TCIFLUSH)
            os.close(port)

    def stop(self):
        self._stop.set()
        self._thread.join()

    def close(self):
        self.stop()
        self.link.unlink()
        os.close(self._wire.far_end)

    def _run(self, seed):
        crowd = Random(seed)
        for count, level in enumerate(levels(Random(seed))):
            if self._stop.wait(FRAME_SECONDS):
                return
            with self._turn, suppress(BlockingIOError):
                self.levels.append(level)
                self.times.append(time.time())
                if not self._hang_up.poll(0):
                    self._wire.send(read(1, 0, [*divmod(count, 0x10000), level]))
                    if self._crowds:
                        self._wire.send(read(2, 0, crowd.choices(range(0x10000), k=125)))
