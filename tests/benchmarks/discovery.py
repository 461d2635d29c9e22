"""How often `discover` is right about simulated devices, beside taking every value for uint16."""

import json
import time
from collections import defaultdict
from random import Random
from statistics import mean

from tests.support.devices import random_device, verdicts
from tests.support.processes import pitlamp

DEVICES = 20
UNITS_A_BUS = 200


def run(folder, scale):
    seeds, groups, seconds = range(1001, 1001 + DEVICES * scale), defaultdict(list), 0
    for first in range(0, len(seeds), UNITS_A_BUS):
        of_this_bus = enumerate(seeds[first : first + UNITS_A_BUS], start=1)
        devices = [random_device(Random(seed), unit) for unit, seed in of_this_bus]
        (folder / "bus.bin").write_bytes(b"".join(traffic for *_, traffic in devices))

        began = time.perf_counter()
        units = json.loads(pitlamp("discover", folder / "bus.bin", "--json").stdout)["units"]
        seconds += time.perf_counter() - began
        for (order, known, _), unit in zip(devices, units, strict=True):
            add_to_groups(groups, verdicts(order, known, unit))

    print(f"{len(seeds):,} devices in {seconds:.1f} s")
    for group, results in sorted(groups.items()):
        types, behaviours, plain = map(mean, zip(*results, strict=True))
        print(
            f"{group:24}{len(results):5} values: type {types:.1%} (as uint16 {plain:.1%}),"
            f" behaviour {behaviours:.1%}"
        )


def add_to_groups(groups, of_one_device):
    for value, is_right, has_behaviour, confidence in of_one_device:
        sureness = f"confidence {'0.8 or more' if confidence >= 0.8 else 'below 0.8'}"
        for group in ("all", sureness, f"{value.type} {value.behaviour}"):
            groups[group].append((is_right, has_behaviour, value.type == "uint16"))
