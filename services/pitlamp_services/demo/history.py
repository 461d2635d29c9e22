"""Gives the demo's mine a past: simulated traffic, imported as any capture is."""

import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from pitlamp.errors import PitlampError
from pitlamp_services.demo.commissioning import Commissioned
from pitlamp_services.processes.children import PITLAMP

_CYCLE_SECONDS = 180


def import_history(edge: Commissioned, days: int, environment: Mapping[str, str]) -> None:
    print(f"Simulating the mine's last {days} days", file=sys.stderr)
    config = yaml.safe_load(edge.edge_file.read_bytes())
    config["sources"][0] |= {"stale_after": 3 * _CYCLE_SECONDS, "diagnose_every": 86_400}

    with TemporaryDirectory(dir=edge.edge_file.parent) as folder:
        capture, slow_edge = Path(folder) / "history.log", Path(folder) / "edge.yaml"
        slow_edge.write_text(yaml.safe_dump(config | {"uplinks": []}))
        for arguments in (
            ["simulate", "history", str(capture), f"--days={days}", f"--cycle={_CYCLE_SECONDS}"],
            ["import", str(capture), f"--site={edge.site.name}", f"--config={slow_edge}"],
        ):
            command = [*PITLAMP, *arguments]
            done = subprocess.run(
                command, env=environment, capture_output=True, text=True, check=False
            )
            if done.returncode:
                raise PitlampError(f"the mine's history could not be made: {done.stderr}")
