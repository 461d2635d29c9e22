"""A user for each role. They get in as anybody does: by a link, a password and a device's key."""

from collections.abc import Iterator, Sequence

from pitlamp_services.access.policy import Role
from pitlamp_services.database import Connection
from pitlamp_services.demo.commissioning import Commissioned
from pitlamp_services.fleet import registry
from pitlamp_services.identity import devices, users
from pitlamp_services.identity.devices import NewDevice
from pitlamp_services.identity.users import NewUser, UserChange

_STAFF = {
    Role.MANUFACTURER_ADMIN: "admin@maker.example",
    Role.SERVICE_ENGINEER: "engineer@maker.example",
}
_CUSTOMERS = {Role.CUSTOMER_ADMIN: "admin", Role.CUSTOMER_VIEWER: "viewer"}

# Loopback has no MAC addresses, so any will do.
_DEVICE = NewDevice(mac="02:00:00:00:00:01", label="Demo browser")


def invitations(db: Connection, edges: Sequence[Commissioned]) -> dict[str, str]:
    """A new link's token for each user who has not been revoked, by a description of them."""
    tokens, customers = {}, {edge.site.organisation_id for edge in edges}
    for description, new in dict(_people(edges)).items():
        user = users.find_by_email(db, new.email) or users.add(db, new)
        if user.role is Role.SERVICE_ENGINEER:
            sites = [s.id for s in registry.all_sites(db) if s.organisation_id in customers]
            users.change(db, user, UserChange(site_ids=sites))
        if not user.is_revoked:
            tokens[description] = users.invite(db, user, devices.assign(db, user, _DEVICE).id)
    return tokens


def _people(edges: Sequence[Commissioned]) -> Iterator[tuple[str, NewUser]]:
    for role, email in _STAFF.items():
        yield role.label, NewUser(email=email, role=role, organisation_id=None)
    for edge in edges:
        customer, organisation_id = edge.plan.customer, edge.site.organisation_id
        whose = "" if customer == edges[0].plan.customer else f", {customer.name}"
        for role, name in _CUSTOMERS.items():
            email = f"{name}@{customer.domain}"
            yield (
                role.label + whose,
                NewUser(email=email, role=role, organisation_id=organisation_id),
            )
