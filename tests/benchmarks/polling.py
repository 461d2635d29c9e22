"""The 20-station radio network, beside a purely cyclic schedule."""

import math
import subprocess
import time
from itertools import count
from random import Random
from statistics import mean

from pitlamp.tables import Table
from pitlamp_edge.polling.turns import Demand, Ending, Result, Traffic
from pitlamp_edge.protocols.modbus.messages import Block
from tests.support.processes import PITLAMP
from tests.support.radio import REFERENCE, REGISTERS, Network
from tests.support.sources import Running, soon
from tests.support.waiting import eventually

REQUESTS = 2000
BYTE = 2 * 11 / 9600  # through the repeater

# Worked out apart from the poller: a read of 8 bytes, its reply, and a write of 8 each way.
FRAMES = {unit: math.ceil(size / 125) for unit, size in REGISTERS.items()}
BYTES = sum(13 * FRAMES[unit] + 2 * size + 16 for unit, size in REGISTERS.items())
BYTES_ALONE = BYTES * BYTE
WIRE_TIME = (BYTES + 3.5 * 2 * (sum(FRAMES.values()) + len(FRAMES))) * BYTE


def run(folder, scale):
    print(f"wire time: {WIRE_TIME:.2f} s with RTU's silences, {BYTES_ALONE:.2f} s of bytes alone")
    for loss in (0, 0.01, 0.1):
        seconds = mean_round(loss)
        print(f"{loss:.0%} loss: a round takes {seconds:.2f} s, {seconds / WIRE_TIME:.3f} of that")
        for name, is_a_write in (("read", False), ("write and read back", True)):
            ours, behind, unserved = jumping_waits(loss, is_a_write)
            cyclic = cyclic_waits(loss, is_a_write)
            print(
                f"  {name}: {ours:.2f} s against {cyclic:.2f} s, {1 - ours / cyclic:.1%} less;"
                f" at most {behind} other transactions came first;"
                f" {unserved} of {REQUESTS} had to be asked for again"
            )
    on_a_pseudo_terminal(folder)


def mean_round(loss):
    network, rounds = Network(loss), {}
    while len(rounds) < 500:
        network.step()
        if last := network.scheduler.last_round:
            rounds[last.number] = last.seconds
    return mean(rounds.values())


def arrivals(network):
    """Each at a random moment, and so amid a transaction, for a random station."""
    random = Random(1)
    for _ in range(REQUESTS):
        moment = network.line.time + random.uniform(1, 30)
        network.run_for(moment - network.line.time)
        yield moment, random.choice(list(REGISTERS)), random.randrange(1000)


def jumping_waits(loss, is_a_write):
    network, waits, behind, unserved = Network(loss), [], 0, 0
    for moment, unit, value in arrivals(network):
        block = Block(Table.HOLDING, 4, (value,)) if is_a_write else None
        for tries in count():  # the operator asks again until it has worked
            demand = network.ask(Demand(unit, math.inf, block))
            steps = network.finish(demand)
            if not tries:
                behind = max(behind, [step.turn.demand for step in steps].index(demand))
            if demand.ending is Ending.DONE and (not block or demand.read_back == block):
                break
            unserved += 1
        waits.append(network.line.time - moment)
    return mean(waits), behind, unserved


def cyclic_waits(loss, is_a_write):
    """The write goes in the station's turn, in place of the clock's; the next read shows it."""
    network, waits = Network(loss), []
    for moment, unit, _ in arrivals(network):
        wanted = [Traffic.CYCLIC_WRITE] * is_a_write + [Traffic.CYCLIC_READ]
        for traffic in wanted:
            left = set(network.scheduler.stations[unit].cyclic_reads)
            while left:
                turn, _, result = network.step()
                if (turn.unit, turn.traffic, result) == (unit, traffic, Result.ANSWERED):
                    left = set() if is_a_write else left - {turn.work}
        waits.append(network.line.time - moment)
    return mean(waits)


def on_a_pseudo_terminal(folder):
    command = [PITLAMP, "simulate", "water", "--port", folder / "radio", "--loss=0"]
    source = REFERENCE | {"listen_for": 0, "diagnose_every": 1, "reply_timeout": 1}
    with subprocess.Popen(command) as radio:
        try:
            eventually((folder / "radio").exists)
            with Running(folder, source) as running:
                seconds, _ = eventually(lambda: running.latest("bus", "bus.round_time"))
                random, waits = Random(1), []
                for _ in range(40):
                    time.sleep(random.uniform(0.5, 1))
                    began = time.monotonic()
                    running.source.read_now(random.choice(list(REGISTERS)), soon())
                    waits.append(time.monotonic() - began)
        finally:
            radio.terminate()
    print(
        f"the real poller on a paced pseudo-terminal: a round takes {seconds:.2f} s,"
        f" {seconds / WIRE_TIME:.3f} of the wire time; read now takes {mean(waits):.2f} s"
    )
