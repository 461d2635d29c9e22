"""`pitlamp edge join` and `pitlamp edge tunnel`. An agent loads this, and none of the rest."""

from pathlib import Path
from typing import Annotated

import typer

from pitlamp_edge.file_argument import DEFAULT_FILE, ConfigFile


def join(
    code: Annotated[str, typer.Argument(help="From the centre; - reads standard input.")],
    file: ConfigFile = DEFAULT_FILE,
    no_vpn: Annotated[bool, typer.Option("--no-vpn", help="Send by HTTPS alone.")] = False,
    proxy: Annotated[str | None, typer.Option(help="http://[USER:PASSWORD@]HOST:PORT")] = None,
    port: Annotated[str | None, typer.Option(help="A serial port, for a new file.")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="For a file that names none.")] = None,
    uplink: Annotated[str | None, typer.Option(help="The uplink to add or change.")] = None,
) -> None:
    """Enrol with a centre, complete the file, and bring the tunnel up. Safe to repeat."""
    from pitlamp_edge.vpn import joining, running

    running.join(code, file, joining.Choices(not no_vpn, proxy, port, data_dir, uplink))


def tunnel(
    file: ConfigFile = DEFAULT_FILE,
    rotate_key: Annotated[
        bool, typer.Option("--rotate-key", help="Replace the WireGuard key, and exit.")
    ] = False,
) -> None:
    """Keep the tunnel to the centre up until stopped."""
    from pitlamp_edge.vpn import running

    if rotate_key:
        running.rotate_key(file)
    else:
        running.keep_tunnel(file)
