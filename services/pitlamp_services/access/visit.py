"""A signed-in user's request, once the gate has let it in."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from pitlamp_services.access import scoping
from pitlamp_services.access.policy import Feature, Policy, Scope
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection, Pool
from pitlamp_services.identity.clients import Client
from pitlamp_services.identity.sessions import Session
from pitlamp_services.refusals import RefusalError, found
from pitlamp_services.tiers import catalogue

# Each kind of id that a path may hold: how to find the thing, and its site if it has one.
_OF_EDGE = "JOIN edges ON edges.id = edge_id"
PATH_IDS = {
    "site_id": "SELECT id FROM sites WHERE id = %s",
    "edge_id": "SELECT site_id FROM edges WHERE id = %s",
    "asset_id": f"SELECT site_id FROM assets {_OF_EDGE} WHERE assets.id = %s",
    "point_id": f"SELECT site_id FROM points JOIN assets ON assets.id = asset_id {_OF_EDGE}"
    " WHERE points.id = %s",
    "alarm_id": "SELECT site_id FROM alarms WHERE id = %s",
    "command_id": f"SELECT site_id FROM commands {_OF_EDGE} WHERE commands.id = %s",
    "request_id": "SELECT site_id FROM support_requests WHERE id = %s",
    "maintenance_id": "SELECT site_id FROM maintenance WHERE id = %s",
    "subscription_id": "SELECT site_id FROM subscriptions WHERE id = %s",
    "tier_id": "SELECT NULL FROM tiers WHERE id = %s",
    "user_id": "SELECT NULL FROM users WHERE id = %s",
    "channel_id": "SELECT NULL FROM notification_channels WHERE id = %s",
    "device_id": "SELECT NULL FROM devices WHERE id = %s",
}


@dataclass(frozen=True)
class Visit:
    session: Session
    client: Client
    _pool: Pool
    _is_administering: bool

    @contextmanager
    def database(self) -> Iterator[Connection]:
        """One transaction, in which only this user's rows exist."""
        with self._pool.connection() as db, db.transaction():
            scoping.confine(db, self.session.user_id)
            audit.act_as(db, self.session.email, self.client.address)
            if self._is_administering:
                scoping.take_turn(db)
                if db.execute("SELECT role FROM viewer").fetchone() != (self.session.role,):
                    raise RefusalError(401, "revoked", "your account has just been changed")
            yield db

    def authorise(self, policy: Policy, method: str, path_ids: Mapping[str, str]) -> None:
        # What is another customer's gets the same answer as what does not exist.
        with self.database() as db:
            sites = [_site_of(db, name, value) for name, value in path_ids.items()]
            self._check_role(policy)
            self._check_scope(policy.scope_for(method))
            if policy.feature:
                require_feature(db, sites[0], policy.feature)

    def _check_role(self, policy: Policy) -> None:
        if self.session.role not in policy.roles:
            needed = " or a ".join(sorted(role.label for role in policy.roles))
            raise RefusalError(403, "role_required", f"only a {needed} may do this")

    def _check_scope(self, scope: Scope) -> None:
        if self.session.scopes is not None and scope not in self.session.scopes:
            raise RefusalError(
                403, "scope_required", f"this needs a credential made with `--scope {scope}`"
            )


def _site_of(db: Connection, name: str, value: str) -> int | None:
    is_an_id = value.isascii() and value.isdecimal() and len(value) < 18
    row = db.execute(PATH_IDS[name], [int(value)]).fetchone() if is_an_id else None
    site_id: int | None = found(row, name.removesuffix("_id"))[0]
    return site_id


def features_of(db: Connection, site_id: int | None) -> set[Feature]:
    row = db.execute("SELECT features FROM site_features WHERE site_id = %s", [site_id]).fetchone()
    return {Feature(name) for name in row.features} if row else set()


def require_feature(db: Connection, site_id: int | None, feature: Feature) -> None:
    if feature not in features_of(db, site_id):
        raise RefusalError(403, "tier_required", catalogue.what_it_takes(db, feature))
