"""Polling 10,000 registers and publishing what changes, beside thingsboard-gateway."""

import getpass
import json
import os
import shutil
import time
from contextlib import closing
from functools import partial
from pathlib import Path

from tests.benchmarks.gateway_ends import Deliveries, Registers
from tests.benchmarks.measuring import Watched, compile_sources, tool
from tests.support.mosquitto import free_ports
from tests.support.processes import PITLAMP
from tests.support.waiting import eventually

PEER = "PITLAMP_BENCH_GATEWAY"
REGISTERS_A_UNIT = 1000
REGISTERS = 10_000
# One in how many registers changes, and the seconds between polls, at scale 1 and beyond it.
CASES = [(100, 2, 8), (1, 5, 15)]
ROUNDS = int(os.environ.get("PITLAMP_BENCH_ROUNDS", 5))


def run(folder, scale):
    compile_sources()
    gateways = {"Pitlamp, by_asset": partial(pitlamp, layout="by_asset")}
    if scale == 1:
        gateways["Pitlamp, by_point"] = partial(pitlamp, layout="by_point")
    if PEER in os.environ:
        gateways["thingsboard-gateway"] = thingsboard
    else:
        print(f"no peer: set {PEER} to a virtual environment with thingsboard-gateway in it")

    registers, rounds = REGISTERS * scale, ROUNDS if scale == 1 else 2
    for one_in, short, long in CASES:
        period, costs = short if scale == 1 else long, {}
        print(f"{registers:,} registers every {period} s, of which {1 / one_in:.0%} change:")
        for name, gateway in gateways.items():
            home = folder / f"{name}-{one_in}"
            home.mkdir()
            print(f"  {name}: ", end="", flush=True)
            costs[name] = measure(home, gateway, registers, one_in, period, rounds)
        peer = costs.pop("thingsboard-gateway", None)
        for name, own in costs.items() if peer else ():
            cpu, memory = (ours / theirs for ours, theirs in zip(own, peer, strict=True))
            print(f"  {name}: {cpu:.2f} of the peer's CPU a value, {memory:.2f} of its memory")


def measure(home, gateway, registers, one_in, period, rounds):
    (port,), units = free_ports(1), range(1, registers // REGISTERS_A_UNIT + 1)
    with broker(home, port) as mosquitto, Registers(one_in) as server:
        eventually(lambda: " running" in mosquitto.output())
        with closing(Deliveries(port)) as delivered:
            eventually(lambda: delivered.is_ready)
            command = gateway(home, units, period, server.port, port)
            environment = {"TB_GW_CONFIG_DIR": str(home), "PATH": os.environ["PATH"]}
            with Watched(command, home / "log", cwd=home, env=environment) as process:

                def caught_up_after(values):
                    """Between two rounds, when all that has changed is at the broker."""
                    deadline = time.monotonic() + 120 + 2 * rounds * period
                    while time.monotonic() < deadline:
                        is_between = server.read >= values and not server.read % registers
                        if is_between and delivered.values >= server.changed:
                            break
                        time.sleep(0.02)
                    else:
                        print("(it did not catch up) ", end="")
                    counts = server.read, server.requests, server.changed, delivered.values
                    return process.cpu_seconds(), time.monotonic(), *counts

                before = caught_up_after(2 * registers)  # the first round delivers everything
                after = caught_up_after(server.read + rounds * registers)
        server.shutdown()

    cpu, seconds, read, requests, changed, arrived = (
        end - start for start, end in zip(before, after, strict=True)
    )
    if not read:
        raise SystemExit(f"it read nothing:\n{process.output()[-2000:]}")
    print(
        f"{1e6 * cpu / read:.1f} µs a value, {process.peak_megabytes:.0f} MB; in {seconds:.0f} s it"
        f" read {read:,} in {requests:,} requests, and delivered {arrived:,} of {changed:,} changes"
    )
    return cpu / read, process.peak_megabytes


def broker(home, port):
    (home / "mosquitto.conf").write_text(
        f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
        "max_queued_messages 0\nset_tcp_nodelay true\n"
    )
    program = shutil.which("mosquitto", path="/usr/sbin") or tool("mosquitto")
    return Watched([program, "-c", home / "mosquitto.conf"], home / "mosquitto.log")


def pitlamp(home, units, period, server_port, broker_port, *, layout):
    points = [{"name": f"register_{n}", "address": n} for n in range(REGISTERS_A_UNIT)]
    source = {
        "kind": "modbus_poller",
        "port": f"tcp://127.0.0.1:{server_port}",
        "poll_every": period,
        "assets": [{"unit": unit, "profile": "profile.yaml"} for unit in units],
    }
    mqtt = {"url": f"mqtt://127.0.0.1:{broker_port}", "prefix": "site", "layout": layout}
    write(home / "profile.yaml", version=1, points=points)
    write(home / "edge.yaml", version=1, sources=[source], mqtt=mqtt)
    return [PITLAMP, "edge", "run", home / "edge.yaml"]


def thingsboard(home, units, period, server_port, broker_port):
    """Its batch reading at the most that Modbus allows, without rate limits or a disk."""
    batch = {
        "tag": "register_${address}",
        "type": "16uint",
        "functionCode": 3,
        "objectsCount": 1,
        "address": f"0-{REGISTERS_A_UNIT - 1}",
        "maxRegistersPerRequest": 125,
    }
    slave = {
        "host": "127.0.0.1",
        "port": server_port,
        "type": "tcp",
        "method": "socket",
        "byteOrder": "BIG",
        "pollPeriod": 1000 * period,
        "timeseries": [batch],
    }
    slaves = [slave | {"unitId": unit, "deviceName": f"unit-{unit}"} for unit in units]
    write(home / "modbus.json", name="modbus", logLevel="ERROR", master={"slaves": slaves})
    limits = ["rateLimits", "dpRateLimits", "messagesRateLimits"]
    limits += [f"device{name[0].upper()}{name[1:]}" for name in limits]
    write(
        home / "tb_gateway.json",
        thingsboard={
            "host": "127.0.0.1",
            "port": broker_port,
            "security": {"type": "accessToken", "accessToken": "benchmark"},
            "remoteShell": False,
            "remoteConfiguration": False,
            "statistics": {"enable": False},
            "qos": 1,
            "maxPayloadSizeBytes": 2**19,
            "reportStrategy": {"type": "ON_CHANGE"},
            **dict.fromkeys(limits, "0:0"),
        },
        storage={"type": "memory", "read_records_count": 1000, "max_records_count": 10**6},
        grpc={"enabled": False},
        connectors=[{"type": "modbus", "name": "modbus", "configuration": "modbus.json"}],
    )
    write(home / "logs.json", version=1, disable_existing_loggers=False, root={"level": "ERROR"})
    launcher = Path(__file__).with_name("gateway_launcher.py")
    return [Path(os.environ[PEER]).absolute() / "bin" / "python", "-P", launcher]


def write(path, **content):
    path.write_text(json.dumps(content))
