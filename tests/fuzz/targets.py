"""Every target."""

# Imported only when needed, which would be too late to be instrumented.
import pitlamp_edge.captures.formats.hex_log
import pitlamp_edge.sources.modbus_poller.settings  # noqa: F401
from tests.fuzz import evidence, files, texts, wires  # noqa: F401
from tests.fuzz.target import TARGETS

IN_PYTHON = TARGETS
IN_C = ["tap_link", "tap_log", "tap_sd", "io_module", "gas_sensor"]
