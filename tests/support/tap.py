"""The tap's C cores on the host, and what a test expects of the values that go through a tap."""

import ctypes
from collections import defaultdict
from itertools import groupby

from tests.support.firmware import built
from tests.support.frames import reads_by_brute_force

_SDHC = 2


class HostTap:
    """firmware/tap/tests/bench.h. There is one in a process, and its time is simulated."""

    def __init__(self, card_blocks=4096):
        self._c = ctypes.CDLL(str(built("libtap.so")))
        self._c.bench_now.restype = ctypes.c_uint64
        self._buffer = ctypes.create_string_buffer(2**16)
        self._c.bench_begin()
        self._c.card_insert(_SDHC, card_blocks, True)
        self.boots = 0
        self.power_on()

    def power_on(self):
        self.boots += 1
        self._c.bench_power_on(self.boots)

    @property
    def now(self):
        return self._c.bench_now()

    @property
    def baud(self):
        return self._c.bench_baud()

    def set_card_dead(self, is_dead):
        self._c.bench_set_card_dead(is_dead)

    def hear(self, data, start):
        self._c.bench_hear(data, ctypes.c_size_t(len(data)), ctypes.c_uint64(start))

    def run_until(self, time):
        self._c.bench_run_until(ctypes.c_uint64(time))

    def send(self, data):
        self._c.bench_from_edge(data, ctypes.c_size_t(len(data)))

    def receive(self):
        size = self._c.bench_to_edge(self._buffer, ctypes.c_size_t(len(self._buffer)))
        return ctypes.string_at(self._buffer, size)


def changes(rows):
    """Of (asset, point, value) in time order: each point's values, without repeats in a row."""
    values = defaultdict(list)
    for asset, point, value in rows:
        values[asset, point].append(value)
    return {point: [value for value, _ in groupby(each)] for point, each in values.items()}


def changes_in(capture):
    return changes(
        (f"unit-{unit}", f"{'hr' if function == 3 else 'ir'}.{address}", value)
        for unit, function, first, values in reads_by_brute_force(capture)
        for address, value in enumerate(values, first)
    )
