"""`pitlamp admin user` and `pitlamp admin device`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp_services.access.policy import Role
from pitlamp_services.command_line import checked, print_table
from pitlamp_services.database import Connection, operator_database
from pitlamp_services.fleet import registry
from pitlamp_services.identity import devices, links, users
from pitlamp_services.identity.devices import NewDevice
from pitlamp_services.identity.users import NewUser, User, UserChange
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.web.listening import DEFAULT_PORT, LOOPBACK

user_commands = command_group("People who sign in.")
device_commands = command_group("Their devices.")


@user_commands.command("add")
def add_user(
    email: str,
    role: Annotated[Role, typer.Option()],
    organisation: Annotated[str | None, typer.Option(help="For the two customer roles.")] = None,
    mac: Annotated[
        str | None, typer.Option(help="A first device, enrolled by the same link.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Add a user, such as the first administrator, and print their invitation link."""
    with operator_database(data_dir, create=True) as db:
        customer = registry.organisation_named(db, organisation).id if organisation else None
        user = users.add(db, checked(NewUser, email=email, role=role, organisation_id=customer))
        device = devices.assign(db, user, checked(NewDevice, mac=mac)) if mac else None
        token = users.invite(db, user, device.id if device else None)
    _print_link(token, data_dir)
    if not mac:
        print("To sign in, they also need a device: `pitlamp admin device add`.", file=sys.stderr)


@user_commands.command("list")
def list_users(data_dir: DataDir = None) -> None:
    """List the users and their devices."""
    with operator_database(data_dir) as db:
        rows = [
            (
                user.email,
                "revoked" if user.is_revoked else user.role,
                user.organisation or "",
                _macs(db, user),
            )
            for user in users.all_users(db)
        ]
    print_table(("user", "role", "organisation", "devices"), rows)


@user_commands.command("change")
def change_user(
    email: str,
    role: Role | None = None,
    site: Annotated[list[str] | None, typer.Option(help="An engineer's sites; repeat it.")] = None,
    observed_mac: Annotated[
        bool | None, typer.Option(help="Admit them only where the server can see their MAC.")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Change a user's role, sites or MAC policy."""
    with operator_database(data_dir) as db:
        site_ids = [registry.site_named(db, name).id for name in site] if site else None
        change = UserChange(role=role, site_ids=site_ids, requires_observed_mac=observed_mac)
        users.change(db, _user(db, email), change)


@user_commands.command("reset")
def reset_password(email: str, data_dir: DataDir = None) -> None:
    """Print a link with which the user sets a new password."""
    with operator_database(data_dir) as db:
        token = users.reset_password(db, _user(db, email))
    _print_link(token, data_dir)


@user_commands.command("revoke")
def revoke_user(email: str, data_dir: DataDir = None) -> None:
    """Shut a user and all their devices out at once."""
    with operator_database(data_dir) as db:
        users.revoke(db, _user(db, email))


@user_commands.command("restore")
def restore_user(email: str, data_dir: DataDir = None) -> None:
    """Reopen a revoked account. It needs a newly enrolled device."""
    with operator_database(data_dir) as db:
        users.restore(db, _user(db, email))


@device_commands.command("add")
def add_device(email: str, mac: str, label: str = "Device", data_dir: DataDir = None) -> None:
    """Assign a MAC address to a user, and print its enrolment link.

    The same MAC and label again replace that device's key. Another label adds a second key.
    """
    with operator_database(data_dir) as db:
        device = devices.assign(db, _user(db, email), checked(NewDevice, mac=mac, label=label))
        token = devices.enrolment_link(db, device)
    _print_link(token, data_dir)


@device_commands.command("revoke")
def revoke_device(email: str, mac: str, data_dir: DataDir = None) -> None:
    """Shut a device out at once."""
    wanted = checked(NewDevice, mac=mac).mac
    with operator_database(data_dir) as db:
        matching = devices.with_mac(db, _user(db, email), wanted)
        for device in matching:
            devices.revoke(db, device)
    if not matching:
        raise PitlampError(f"{email} has no device {wanted}: see `pitlamp admin user list`")


def _user(db: Connection, email: str) -> User:
    user = users.find_by_email(db, email)
    if user is None:
        raise PitlampError(f"there is no user {email}: see `pitlamp admin user list`")
    return user


def _macs(db: Connection, user: User) -> str:
    live = [device for device in devices.of_user(db, user.id) if not device.revoked_at]
    return ", ".join(d.mac if d.enrolled_at else f"{d.mac} (not enrolled)" for d in live)


def _print_link(token: str, data_dir: Path | None) -> None:
    public_url = load_settings(data_dir).public_url
    if not public_url:
        print(
            "Set PITLAMP_PUBLIC_URL if users reach the server at another address.", file=sys.stderr
        )
    print(links.url(public_url or f"http://{LOOPBACK}:{DEFAULT_PORT}", token))
