"""The radio network of 20 stations, beside a purely cyclic schedule."""

import math
import subprocess
import time
from itertools import count, cycle
from random import Random
from statistics import mean

from pitlamp.tables import Table
from pitlamp_edge.polling.turns import Demand, Ending, Result, Traffic
from pitlamp_edge.protocols.modbus.messages import Block
from pitlamp_edge.protocols.modbus.shapes import HIGHEST_UNIT
from pitlamp_edge.simulators.radio import Channel
from pitlamp_edge.simulators.water import WaterNetwork
from tests.support.processes import PITLAMP
from tests.support.radio import REFERENCE, REGISTERS, Network
from tests.support.sources import Running, soon
from tests.support.waiting import eventually

ROUNDS, REQUESTS = 500, 2000
"""Divided by the scale, as each takes that much longer."""
BYTE = 2 * 11 / 9600  # through the repeater


def run(folder, scale):
    units = range(1, min(len(REGISTERS) * scale, HIGHEST_UNIT) + 1)
    registers = dict(zip(units, cycle(REGISTERS.values())))
    rounds, requests = math.ceil(ROUNDS / scale), math.ceil(REQUESTS / scale)
    limit, bytes_alone = wire_times(registers)
    print(
        f"{len(units)} stations' wire time: {limit:.2f} s with RTU's silences,"
        f" {bytes_alone:.2f} s of bytes alone"
    )
    for loss in (0, 0.01, 0.1):
        seconds = mean_round(network_of(registers, loss), rounds)
        print(f"{loss:.0%} loss: a round takes {seconds:.2f} s, {seconds / limit:.3f} of that")
        for name, is_a_write in (("read", False), ("write and read back", True)):
            ours, behind, unserved = jumping_waits(
                network_of(registers, loss), requests, is_a_write
            )
            cyclic = cyclic_waits(network_of(registers, loss), requests, is_a_write)
            print(
                f"  {name}: {ours:.2f} s against {cyclic:.2f} s, {1 - ours / cyclic:.1%} less;"
                f" at most {behind} other transactions came first;"
                f" {unserved} of {requests} had to be asked for again"
            )
    if scale == 1:  # `simulate water` has only one size
        on_a_pseudo_terminal(folder, limit)


def wire_times(registers):
    """Worked out apart from the poller: a read of 8 bytes, its reply, and a write of 8 each way."""
    reads = sum(math.ceil(count / 125) for count in registers.values())
    size = 13 * reads + 2 * sum(registers.values()) + 16 * len(registers)
    silences = 2 * (reads + len(registers))
    return (size + 3.5 * silences) * BYTE, size * BYTE


def network_of(registers, loss):
    channel = Channel(WaterNetwork(Random(0), len(registers)).answer, Random(0), loss=loss)
    assets = [{"unit": unit, "reads": [{"count": count}]} for unit, count in registers.items()]
    return Network(carry=lambda frame, now: [channel.carry(frame, now)], assets=assets)


def mean_round(network, rounds):
    seconds = {}
    while len(seconds) < rounds:
        network.step()
        if last := network.scheduler.last_round:
            seconds[last.number] = last.seconds
    return mean(seconds.values())


def arrivals(network, requests):
    """Each at a random moment, and so amid a transaction, for a random station."""
    random, units = Random(1), list(network.scheduler.stations)
    for _ in range(requests):
        moment = network.line.time + random.uniform(1, 30)
        network.run_for(moment - network.line.time)
        yield moment, random.choice(units), random.randrange(1000)


def jumping_waits(network, requests, is_a_write):
    waits, behind, unserved = [], 0, 0
    for moment, unit, value in arrivals(network, requests):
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


def cyclic_waits(network, requests, is_a_write):
    """The write goes in the station's turn, in place of the clock's; the next read shows it."""
    waits = []
    for moment, unit, _ in arrivals(network, requests):
        wanted = [Traffic.CYCLIC_WRITE] * is_a_write + [Traffic.CYCLIC_READ]
        for traffic in wanted:
            left = set(network.scheduler.stations[unit].cyclic_reads)
            while left:
                turn, _, result = network.step()
                if (turn.unit, turn.traffic, result) == (unit, traffic, Result.ANSWERED):
                    left = set() if is_a_write else left - {turn.work}
        waits.append(network.line.time - moment)
    return mean(waits)


def on_a_pseudo_terminal(folder, wire_time):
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
        f" {seconds / wire_time:.3f} of the wire time; read now takes {mean(waits):.2f} s"
    )
