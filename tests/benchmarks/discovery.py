"""How often `discover` is right about 200 simulated devices."""

import json
from collections import defaultdict
from random import Random
from statistics import mean

from tests.support.devices import random_device, verdicts
from tests.support.processes import pitlamp


def run(folder, scale):
    devices = [random_device(Random(1000 + unit), unit) for unit in range(1, 201)]
    (folder / "bus.bin").write_bytes(b"".join(traffic for *_, traffic in devices))
    units = json.loads(pitlamp("discover", folder / "bus.bin", "--json").stdout)["units"]

    groups = defaultdict(list)
    for (order, known, _), unit in zip(devices, units, strict=True):
        for value, is_right, has_behaviour, confidence in verdicts(order, known, unit):
            sureness = f"confidence {'0.8 or more' if confidence >= 0.8 else 'below 0.8'}"
            for group in ("all", sureness, f"{value.type} {value.behaviour}"):
                groups[group].append((is_right, has_behaviour))

    for group, results in sorted(groups.items()):
        types, behaviours = map(mean, zip(*results, strict=True))
        print(f"{group:24}{len(results):5} values: type {types:.1%}, behaviour {behaviours:.1%}")
