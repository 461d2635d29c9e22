"""The demo's sites: whose they are, what their edges read, and what simulates that."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pitlamp_services.demo import crane_history
from pitlamp_services.processes.children import Child
from pitlamp_services.web.listening import LOOPBACK, listen


class Customer(NamedTuple):
    name: str
    domain: str


class Plant(NamedTuple):
    edge_file: dict[str, Any]
    """Its sources, and whatever else is this site's own."""
    simulators: list[Child]


class DemoSite(NamedTuple):
    customer: Customer
    name: str
    folder: str
    plant: Callable[[Path], Plant]


_MINING = Customer("Demo Mining", "mine.example")
_WATER = Customer("Demo Water", "water.example")

_MINE_ASSETS = {
    1: ("Shearer", "protection-unit"),
    2: ("Face conveyor", "protection-unit"),
    3: ("Stage loader", "protection-unit"),
    4: ("Belt conveyor", "protection-unit"),
    5: ("Hydraulic pump", "protection-unit"),
    6: ("Dewatering pump", "protection-unit"),
    7: ("Face conveyor drive", "drive"),
    8: ("Belt drive", "drive"),
    16: ("Data concentrator", "concentrator"),
}
_BUS = {"name": "RS-485 bus", "port": "port", "baud": 19200}


def _asset(unit: int, name: str, profile: str) -> dict[str, Any]:
    return {"unit": unit, "name": name, "duty": name, "profile": profile}


def _mine(folder: Path) -> Plant:
    assets = [_asset(unit, *asset) for unit, asset in _MINE_ASSETS.items()]
    simulator = Child("simulator", ["simulate", "mine", "--stories", "--port", folder / "port"])
    return Plant({"sources": [_BUS | {"assets": assets}]}, [simulator])


def _water(folder: Path) -> Plant:
    with listen(LOOPBACK, 0) as free:
        port = free.getsockname()[1]
    radio = {
        "kind": "modbus_poller",
        "name": "Radio network",
        "port": "radio",
        "baud": 9600,
        "parity": "even",
        "repeaters": 1,
        "listen_for": 1,
        "diagnose_every": 20,
        "assets": [_asset(unit, f"Station {unit}", "water-station") for unit in range(1, 21)],
        "cyclic_writes": [{"address": 200, "value": "minute_of_day"}],
    }
    skid = {
        "kind": "opcua_client",
        "name": "Skid link",
        "asset_prefix": "skid-",
        "url": f"opc.tcp://{LOOPBACK}:{port}",
        "user": "pitlamp",
        "password_file": "skid/password",
        "server_certificate": "skid/certificate.der",
        "assets": [_asset(1, "Dosing skid", "dosing-skid")],
    }
    writes = [
        {"asset": "Station 1", "point": "Level set point", "min": 30, "max": 85},
        {"asset": "Dosing skid", "point": "Dose set point", "min": 0.5, "max": 2},
    ]
    machine = ["simulate", "machine", "--stories", f"--port={port}", f"--folder={folder / 'skid'}"]
    return Plant(
        {"sources": [radio, skid], "writes": writes},
        [Child("radio", ["simulate", "water", "--port", folder / "radio"]), Child("skid", machine)],
    )


def _cranes(folder: Path) -> Plant:
    logger = {
        "kind": "drive_logger",
        "name": crane_history.SOURCE,
        "port": "gateway",
        "diagnose_every": 20,
        "assets": [_asset(c.unit, c.name, crane_history.PROFILE) for c in crane_history.CRANES],
    }
    gas_gateway = {
        "kind": "modbus_poller",
        "name": "Gas gateway",
        "port": "gas",
        "asset_prefix": "gas-",
        "listen_for": 1,
        "assets": [_asset(1, "Gas detector", "gas-detector")],
    }
    simulators = [
        Child("cranes", ["simulate", "crane", "--stories", "--port", folder / "gateway"]),
        Child("gas", ["simulate", "gas", "--stories", "--port", folder / "gas"]),
    ]
    return Plant({"sources": [logger, gas_gateway]}, simulators)


CRANES = DemoSite(Customer("Demo Steel", "steel.example"), "Coil store", "cranes", _cranes)
MINE = DemoSite(_MINING, "Demo mine", "mine", _mine)
ALL = {
    site.folder: site for site in (MINE, DemoSite(_WATER, "Water network", "water", _water), CRANES)
}


def replay_of(capture: Path, *, once: bool) -> DemoSite:
    def plant(folder: Path) -> Plant:
        arguments = ["simulate", "replay", str(capture.absolute()), f"--port={folder / 'port'}"]
        # A replay that started again would store the capture twice, or with a hole.
        simulator = Child("simulator", arguments + ["--once"] * once, once, may_restart=False)
        return Plant({"sources": [_BUS]}, [simulator])

    return DemoSite(_MINING, "Replay", "replay", plant)
