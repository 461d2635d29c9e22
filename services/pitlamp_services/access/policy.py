"""The words in which a route says who may use it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar


class Role(StrEnum):
    MANUFACTURER_ADMIN = "manufacturer_admin"
    SERVICE_ENGINEER = "service_engineer"
    CUSTOMER_ADMIN = "customer_admin"
    CUSTOMER_VIEWER = "customer_viewer"

    @property
    def is_customer(self) -> bool:
        return self in (Role.CUSTOMER_ADMIN, Role.CUSTOMER_VIEWER)

    @property
    def label(self) -> str:
        return self.replace("_admin", " administrator").replace("_", " ")


class Feature(StrEnum):
    """What a tier can include. Alarms are not among them: no tier can leave alarms out."""

    OVERVIEW = "overview"
    PARAMETERS = "parameters"
    TRENDS = "trends"


class Scope(StrEnum):
    """What a script's credential can be limited to."""

    READ = "read"
    EXPORT = "export"
    WRITE = "write"
    ADMIN = "admin"


EVERY_ROLE = frozenset(Role)
STAFF = frozenset({Role.MANUFACTURER_ADMIN, Role.SERVICE_ENGINEER})
ADMINISTRATORS = frozenset({Role.MANUFACTURER_ADMIN, Role.CUSTOMER_ADMIN})
MANUFACTURER = frozenset({Role.MANUFACTURER_ADMIN})


class Caller(StrEnum):
    ANYONE = "anyone"
    EDGE = "edge"
    USER = "user"


@dataclass(frozen=True)
class Policy:
    caller: Caller
    roles: frozenset[Role] = frozenset()
    feature: Feature | None = None
    """What the tier of the site in the route's path must include."""
    scope: Scope | None = None
    """By default `read` for GET, and `write` for the rest."""
    unscoped: bool = False
    """Whether the route may reach the tables themselves, rather than its user's views."""

    def scope_for(self, method: str) -> Scope:
        return self.scope or (Scope.READ if method == "GET" else Scope.WRITE)

    def __call__(self, endpoint: "_Endpoint") -> "_Endpoint":
        _POLICIES[endpoint] = self
        return endpoint


_Endpoint = TypeVar("_Endpoint", bound=Callable[..., object])
_POLICIES: dict[object, Policy] = {}

public = Policy(Caller.ANYONE, unscoped=True)
edges_only = Policy(Caller.EDGE, unscoped=True)


def allow(
    roles: frozenset[Role],
    feature: Feature | None = None,
    scope: Scope | None = None,
    *,
    unscoped: bool = False,
) -> Policy:
    return Policy(Caller.USER, roles, feature, scope, unscoped)


def policy_of(endpoint: object) -> Policy | None:
    return _POLICIES.get(endpoint)
