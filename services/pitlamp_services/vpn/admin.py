"""`pitlamp admin vpn`."""

from pitlamp.process.commands import command_group
from pitlamp_services.command_line import print_table
from pitlamp_services.database import operator_database
from pitlamp_services.settings import DataDir
from pitlamp_services.vpn import identity, leases

commands = command_group("The tunnels to the edges.")


@commands.command("list")
def list_peers(data_dir: DataDir = None) -> None:
    """List the edges that may use the VPN."""
    with operator_database(data_dir) as db:
        print_table(("site", "edge", "address", "public key"), leases.holders(db))


@commands.command("rotate")
def rotate_keys(data_dir: DataDir = None) -> None:
    """Replace the centre's WireGuard key and the tunnel's certificate."""
    with operator_database(data_dir) as db:
        terms = identity.rotate(db)
    print(f"The centre's key is now {terms.centre_key}; edges fetch it over HTTPS by themselves")
