"""The `pitlamp` command. Only the subcommand that runs is imported."""

import gc
import importlib
import io
import os
import sys
from typing import NamedTuple

from pitlamp.errors import PitlampError

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""Samples come by the thousand, form no cycles, and are soon gone: searching them is a waste."""


class _Subcommand(NamedTuple):
    module: str
    extras: str
    summary: str


_SUBCOMMANDS = {
    "demo": _Subcommand(
        "pitlamp_services.demo.command",
        "edge,central",
        "Run everything on this machine, with simulated sites or a capture",
    ),
    "decode": _Subcommand(
        "pitlamp_edge.captures.command", "edge", "Show and diagnose the Modbus traffic in a capture"
    ),
    "archive": _Subcommand("pitlamp_edge.archive.command", "edge", "Write and check raw archives"),
    "evidence": _Subcommand(
        "pitlamp_edge.evidence.command", "edge", "Check a bundle of warranty evidence, offline"
    ),
    "discover": _Subcommand(
        "pitlamp_edge.commissioning.discover_command", "edge", "Find devices, and draft profiles"
    ),
    "map": _Subcommand(
        "pitlamp_edge.commissioning.map_command", "edge", "Make a profile of a vendor's spreadsheet"
    ),
    "stations": _Subcommand(
        "pitlamp_edge.commissioning.stations_command", "edge", "Import stations, and time a round"
    ),
    "opcua": _Subcommand(
        "pitlamp_edge.sources.opcua_client.command", "edge", "Trust and browse an OPC UA server"
    ),
    "rules": _Subcommand(
        "pitlamp_services.health.rules_command", "central", "Test health rules, and backtest drafts"
    ),
    "life": _Subcommand(
        "pitlamp.process.life_command", "", "Forecast remaining life from a table of wear"
    ),
    "edge": _Subcommand("pitlamp_edge.command", "edge", "Run and inspect a site's agent"),
    "simulate": _Subcommand("pitlamp_edge.simulators.command", "edge", "Run simulated equipment"),
    "onsite": _Subcommand(
        "pitlamp_services.onsite.command", "edge,central", "Run an edge with a portal of its own"
    ),
    "serve": _Subcommand("pitlamp_services.web.command", "central", "Run the API and the portal"),
    "worker": _Subcommand("pitlamp_services.ingest.command", "central", "Run an ingestion worker"),
    "scheduler": _Subcommand(
        "pitlamp_services.scheduler", "central", "Do the chores, for workers that leave them"
    ),
    "probe": _Subcommand("pitlamp.process.probe_command", "", "Ask a process whether it is well"),
    "vpn": _Subcommand("pitlamp_services.vpn.command", "central", "Keep the tunnels to the edges"),
    "admin": _Subcommand("pitlamp_services.admin", "central", "Operate the centre"),
    "doctor": _Subcommand(
        "pitlamp.process.doctor.command", "", "Check an edge or a centre, and say what to mend"
    ),
    "login": _Subcommand(
        "pitlamp_services.client.login", "client", "Sign in to a centre, for scripts"
    ),
    "api": _Subcommand("pitlamp_services.client.api", "client", "Call the API after `login`"),
    "import": _Subcommand(
        "pitlamp_services.historian.importing", "edge,central", "Add a capture to a site's history"
    ),
    "export": _Subcommand(
        "pitlamp_services.historian.command", "central", "Write the stored samples as CSV"
    ),
}


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the locale
    try:
        sys.exit(_dispatch(sys.argv[1:]))
    except PitlampError as error:
        sys.exit(f"pitlamp: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except OSError as error:  # such as a full disk: the system's own words name the cause
        sys.exit(f"pitlamp: {error}")
    except UnicodeEncodeError as error:
        sys.exit(f"pitlamp: {error.object!a} is not valid text in this locale")


def _dispatch(arguments: list[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name in ("--help", "-h"):
        print(_usage())
    elif name == "--version":
        from importlib.metadata import version

        print(f"pitlamp {version('pitlamp')}")
    elif name in _SUBCOMMANDS:
        _run(name, arguments[1:])
    else:
        print(f"pitlamp: there is no command {name!r}\n\n{_usage()}", file=sys.stderr)
        return 2
    return 0


def _run(name: str, arguments: list[str]) -> None:
    subcommand = _SUBCOMMANDS[name]
    try:
        # What imports make lives for ever, and searching it for cycles is a third of a start.
        gc.disable()
        module = importlib.import_module(subcommand.module)
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()
        module.app(arguments, prog_name=f"pitlamp {name}")
    except ModuleNotFoundError as error:
        raise PitlampError(
            f"`pitlamp {name}` needs {error.name}, which is not installed. "
            f"Install Pitlamp with its extras: pitlamp[{subcommand.extras}]"
        ) from None


def _usage() -> str:
    commands = "\n".join(f"  {name:<10}{entry.summary}" for name, entry in _SUBCOMMANDS.items())
    return (
        "Usage: pitlamp COMMAND [OPTIONS]\n\n"
        "Remote monitoring for industrial equipment.\n\n"
        f"Commands:\n{commands}\n\n"
        "`pitlamp COMMAND --help` explains one; `pitlamp --version` names the release."
    )
