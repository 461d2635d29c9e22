"""`pitlamp edge`. What only one of these commands needs is imported by it: `run` stays small."""

import logging
import os
import sqlite3
import sys
from getpass import getpass
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group, stop_requests
from pitlamp.process.logs import log_to_stderr
from pitlamp.process.private_files import sole_use
from pitlamp_edge import damaged_files, memory
from pitlamp_edge.agent import Agent
from pitlamp_edge.captures import options
from pitlamp_edge.config import choose_bus, load_config
from pitlamp_edge.file_argument import DEFAULT_FILE, ConfigFile
from pitlamp_edge.mqtt.tls import tls_context
from pitlamp_edge.opcua_server.passwords import hash_of
from pitlamp_edge.orders.configuration import SiteConfiguration
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.spool import database, salvage
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.uplink.onsite import with_portal
from pitlamp_edge.vpn import command as vpn

log = logging.getLogger(__name__)

app = command_group("Run and inspect a site's agent.")
app.command()(vpn.join)
app.command()(vpn.tunnel)


@app.command()
def run(
    file: ConfigFile = DEFAULT_FILE,
    once: Annotated[
        bool, typer.Option("--once", help="Stop when every port has closed and all is delivered.")
    ] = False,
) -> None:
    """Listen, spool and send until stopped."""
    memory.tune()
    config = with_portal(load_config(file))
    log_to_stderr()
    with sole_use(config.data_dir, "edge"):
        try:
            Agent(config, stop_requests()).run(once=once)
        except (database.DamagedSpoolError, sqlite3.DatabaseError) as error:
            if isinstance(error, sqlite3.Error) and not damaged_files.is_corruption(error):
                raise PitlampError(f"cannot write in {config.data_dir}: {error}") from None
            log.error("%s; starting again to salvage it", error)
            salvage.ask_for(config.data_dir)
            os.execv(sys.executable, sys.orig_argv)


@app.command()
def check(file: ConfigFile = DEFAULT_FILE) -> None:
    """Validate the file and its profiles, and show what they say. Opens no port."""
    config = with_portal(load_config(file))
    site = SiteConfiguration(config)
    if version := site.standing.running_version:
        print(f"assets are those of version {version} from the centre")
    for source in site.sources:
        print(f"source {source.name}: {source.summary()}")
        for asset in source.assets:
            print(f"  unit {asset.unit}: {source.asset_name(asset.unit)}")
            for point in asset.profile.points if asset.profile else []:
                place = point.node or point.table.point_name(point.address)
                print(
                    f"    {point.name}: {place} {point.type} x {point.scale} {point.unit}".rstrip()
                    + f", deadband {point.deadband}"
                )
    for each in config.writes:
        print(f"may write {each.point} of {each.asset}: {each.min:f} to {each.max:f}")
    for uplink in config.uplinks:
        print(f"uplink {uplink.name}: {uplink.url}")
    if config.mqtt:
        tls_context(config.mqtt)
        print(f"MQTT: {config.mqtt.url}, topics under {config.mqtt.prefix}/")
    if config.opcua_server:
        print(f"OPC UA server: {config.opcua_server.summary()}")


@app.command()
def password() -> None:
    """Hash a password, typed or piped in, for a user of the OPC UA server."""
    if not sys.stdin.isatty():
        typed = sys.stdin.readline(1000).rstrip("\r\n").removeprefix("\N{BYTE ORDER MARK}")
    elif (typed := getpass("Password: ")) != getpass("Again: "):
        raise PitlampError("the two passwords differ")
    print(hash_of(typed))


@app.command()
def status(file: ConfigFile = DEFAULT_FILE) -> None:
    """Show what waits in the spool, and any batch that a centre has refused."""
    outboxes = _outboxes(file)
    for name, outbox in outboxes.items():
        backlog = outbox.backlog()
        print(f"{name}: {backlog.samples:,} samples waiting")
        for samples, reason in backlog.refusals:
            print(f"  refused, {samples:,} samples: {reason}")
    lost = next(iter(outboxes.values())).lost()
    if lost.dropped:
        print(f"dropped for want of room: {lost.dropped:,} samples")
    if lost.damaged:
        print(f"damaged on disk: {lost.damaged:,} samples")
    for path in damaged_files.listed(load_config(file).data_dir):
        print(f"damaged and set aside: {path}")


@app.command()
def resend(file: ConfigFile = DEFAULT_FILE) -> None:
    """Offer refused batches again, for instance after the centre has been mended."""
    for name, outbox in _outboxes(file).items():
        print(f"{name}: {outbox.resend_refused()} refused batches will be sent again")


@app.command()
def commands(
    file: ConfigFile = DEFAULT_FILE,
    last: Annotated[int, typer.Option(min=1, max=10**6, help="How many to show.")] = 50,
) -> None:
    """List the newest commands and local writes in the journal, and what came of them."""
    from pitlamp_edge.commands.listing import journal_lines

    for line in journal_lines(load_config(file).data_dir, last):
        print(line)


@app.command()
def rotate_key(file: ConfigFile = DEFAULT_FILE) -> None:
    """Replace the edge's key at every centre. The agent may run. If it fails, run it again."""
    from pitlamp_edge.uplink import key_rotation

    print(f"The key is now {key_rotation.rotate_key(load_config(file), print)}")


@app.command(hidden=True)
def batches(
    capture: str,
    config: Path | None = None,
    source: str | None = None,
    start: options.Start = None,
    zone: options.Zone = None,
    date_order: options.Order = None,
    baud: options.Baud = None,
) -> None:
    """For `pitlamp import`: a capture's samples as batches, each after its length in four bytes."""
    from pitlamp_edge.captures.history import batches_of
    from pitlamp_edge.captures.opening import open_capture
    from pitlamp_edge.captures.summary import Summary

    sources = (
        SiteConfiguration(load_config(config)).sources
        if config
        else [ListenerSettings(port="capture")]
    )
    settings = choose_bus(sources, source)
    opened = open_capture(capture, options.hints_from(start, zone, date_order, baud))
    for payload in batches_of(opened, settings, Summary(capture, opened, shows_progress=True)):
        sys.stdout.buffer.write(len(payload).to_bytes(4) + payload)


def _outboxes(file: Path) -> dict[str, Outbox]:
    config = load_config(file)
    if not (config.data_dir / database.FILE_NAME).exists():
        raise PitlampError(f"there is no spool in {config.data_dir}: this edge has not run yet")
    spool = database.connect(config.data_dir)
    names = config.cursors or ["(no uplink)"]
    return {name: Outbox(spool, name) for name in names}
