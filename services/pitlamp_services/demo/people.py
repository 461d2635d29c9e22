"""A user for each role. They get in as anybody does: by a link, a password and a device's key."""

from pitlamp_services.access.policy import Role
from pitlamp_services.database import Connection
from pitlamp_services.fleet import registry
from pitlamp_services.fleet.registry import Site
from pitlamp_services.identity import devices, users
from pitlamp_services.identity.devices import NewDevice
from pitlamp_services.identity.users import NewUser, UserChange

_EMAILS = {
    Role.MANUFACTURER_ADMIN: "admin@maker.example",
    Role.SERVICE_ENGINEER: "engineer@maker.example",
    Role.CUSTOMER_ADMIN: "admin@mine.example",
    Role.CUSTOMER_VIEWER: "viewer@mine.example",
}

# Loopback has no MAC addresses, so any will do.
_DEVICE = NewDevice(mac="02:00:00:00:00:01", label="Demo browser")


def invitations(db: Connection, site: Site) -> dict[Role, str]:
    """A new link's token for each role whose user has not been revoked."""
    tokens = {}
    for role, email in _EMAILS.items():
        organisation_id = site.organisation_id if role.is_customer else None
        new = NewUser(email=email, role=role, organisation_id=organisation_id)
        user = users.find_by_email(db, email) or users.add(db, new)
        if user.role is Role.SERVICE_ENGINEER:
            sites = [
                s.id for s in registry.all_sites(db) if s.organisation_id == site.organisation_id
            ]
            users.change(db, user, UserChange(site_ids=sites))
        if not user.is_revoked:
            tokens[role] = users.invite(db, user, devices.assign(db, user, _DEVICE).id)
    return tokens
