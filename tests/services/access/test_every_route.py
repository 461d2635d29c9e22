"""Every route in the server's table, tried by every kind of caller."""

import pytest
from fastapi import Depends, FastAPI
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient

from pitlamp.commands import FetchLogs
from pitlamp.health.rules import NO_ANSWER
from pitlamp.orders import DecodeAgain
from pitlamp.profiles.assets import SiteConfig
from pitlamp_services.access.audience import MAY_SEE_SITE
from pitlamp_services.access.gate import check_route_table, gate
from pitlamp_services.access.policy import EVERY_ROLE, allow
from pitlamp_services.commands import ordering
from pitlamp_services.commissioning import configurations, jobs
from pitlamp_services.database import name_the_operator
from pitlamp_services.health import centre_alarms, maintenance
from pitlamp_services.health.maintenance import NewMaintenance
from pitlamp_services.identity import devices, users
from pitlamp_services.support_requests import tickets
from pitlamp_services.web.app import create_app
from pitlamp_services.web.problems import explain_refusals
from tests.support.fleet import stocked_site, subscribe
from tests.support.people import Person

MAKER, ENGINEER = {"manufacturer_admin"}, {"service_engineer"}
STAFF, ADMINS = MAKER | ENGINEER, MAKER | {"customer_admin"}
ALL = STAFF | {"customer_admin", "customer_viewer"}
TIERS = [None, "Basic", "Standard", "Full"]

# Written apart from the policies themselves, so that a wrong policy fails too.
OPEN = {
    "GET /openapi.json",
    "GET /static/{name}",
    "GET /api",
    "GET /healthz",
    "GET /readyz",
    "GET /sign-in",
    "GET /enrol",
    "GET /api/v1/auth/oidc/start",
    "GET /api/v1/auth/oidc/callback",
    "POST /api/v1/auth/login",
    "POST /api/v1/auth/device",
    "POST /api/v1/auth/link",
    "POST /api/v1/auth/enrol",
    "POST /sync/v1/enrol",
    "POST /sync/v1/token",
}
FOR_EDGES = {
    "POST /sync/v1/batches",
    "POST /sync/v1/current",
    "POST /sync/v1/key",
    "POST /sync/v1/trust",
    "POST /sync/v1/orders",
    "POST /sync/v1/vpn",
    "POST /sync/v1/monitor",
    "POST /sync/v1/onsite",
    "POST /sync/v1/commands",
    "POST /sync/v1/jobs/{job_id}/parts/{number}",
    "POST /sync/v1/jobs/{job_id}/outcome",
}
GUARDED = {
    **dict.fromkeys(FOR_EDGES, (set(), None)),
    "GET /api/v1/health": (ALL, None),
    "GET /api/v1/sites/{site_id}/health": (ALL, "Basic"),
    "GET /api/v1/assets/{asset_id}/health": (ALL, "Basic"),
    "POST /api/v1/assets/{asset_id}/replacements": (STAFF, None),
    "POST /api/v1/assets/{asset_id}/backtest": (STAFF, None),
    "GET /api/v1/alarms": (ALL, None),
    "GET /api/v1/alarms/{alarm_id}": (ALL, None),
    "POST /api/v1/alarms/{alarm_id}/acknowledge": (STAFF | ADMINS, None),
    "POST /api/v1/alarms/{alarm_id}/shelve": (STAFF | ADMINS, None),
    "GET /api/v1/alarms/{alarm_id}/comments": (ALL, None),
    "POST /api/v1/alarms/{alarm_id}/comments": (ALL, None),
    "GET /api/v1/sites/{site_id}/maintenance": (ALL, None),
    "POST /api/v1/sites/{site_id}/maintenance": (STAFF | ADMINS, None),
    "POST /api/v1/maintenance/{maintenance_id}/end": (STAFF | ADMINS, None),
    "GET /sites": (ALL, None),
    "GET /sites/{site_id}": (ALL, None),
    "GET /sites/{site_id}/live": (ALL, None),
    "GET /sites/{site_id}/service": (ALL, None),
    "GET /sites/{site_id}/alarms": (ALL, None),
    "GET /sites/{site_id}/setup": (STAFF, None),
    "GET /assets/{asset_id}/health": (ALL, "Basic"),
    "GET /assets/{asset_id}/rules": (STAFF, None),
    "GET /assets/{asset_id}/evidence": (STAFF, None),
    "GET /alarms": (ALL, None),
    "GET /alarms/live": (ALL, None),
    "GET /alarms/{alarm_id}": (ALL, None),
    "GET /people": (ADMINS, None),
    "GET /people/{user_id}": (ADMINS, None),
    "GET /tiers": (MAKER, None),
    "GET /audit": (ADMINS, None),
    "GET /account": (ALL, None),
    "GET /api/v1/fleet": (ALL, None),
    "PATCH /api/v1/sites/{site_id}": (STAFF, None),
    "GET /api/v1/health-checks/due": (STAFF, None),
    "GET /api/v1/assets/{asset_id}/rules": (STAFF, None),
    "PUT /api/v1/assets/{asset_id}/rules": (STAFF, None),
    "GET /sites/{site_id}/bus": (STAFF, None),
    "GET /sites/{site_id}/bus/live": (STAFF, None),
    "GET /alarms/{alarm_id}/frames": (STAFF, None),
    "GET /api/v1/sites/{site_id}/bus": (STAFF, None),
    "POST /api/v1/edges/{edge_id}/monitor": (STAFF, None),
    "GET /api/v1/alarms/{alarm_id}/frames": (STAFF, None),
    "POST /api/v1/alarms/{alarm_id}/frames": (STAFF, None),
    "GET /api/v1/alarms/{alarm_id}/frames.pcap": (STAFF, None),
    "GET /sites/{site_id}/commands": (ALL, None),
    "GET /sites/{site_id}/commands/live": (ALL, None),
    "GET /commands/{command_id}": (ALL, None),
    "GET /commands/{command_id}/live": (ALL, None),
    "POST /api/v1/assets/{asset_id}/read-now": (STAFF, None),
    "GET /api/v1/assets/{asset_id}/writable-points": (STAFF, None),
    "POST /api/v1/assets/{asset_id}/writes": (ENGINEER, None),
    "POST /api/v1/assets/{asset_id}/display": (ALL, "Standard"),
    "POST /api/v1/edges/{edge_id}/commands": (STAFF, None),
    "GET /api/v1/sites/{site_id}/commands": (ALL, None),
    "GET /api/v1/commands/{command_id}": (ALL, None),
    "GET /api/v1/commands/{command_id}/output": (STAFF, None),
    "POST /api/v1/commands/{command_id}/cancel": (STAFF | ADMINS, None),
    "GET /api/v1/sites/{site_id}/write-consent": (ALL, None),
    "PUT /api/v1/sites/{site_id}/write-consent": ({"customer_admin"}, None),
    "DELETE /api/v1/sites/{site_id}/write-consent": ({"customer_admin"}, None),
    "GET /maps": (STAFF, None),
    "POST /api/v1/maps/preview": (STAFF, None),
    "GET /api/v1/edges/{edge_id}/configuration": (STAFF, None),
    "PUT /api/v1/edges/{edge_id}/configuration": (STAFF, None),
    "GET /api/v1/edges/{edge_id}/configuration/history": (STAFF, None),
    "GET /api/v1/edges/{edge_id}/configuration/diff": (STAFF, None),
    "POST /api/v1/edges/{edge_id}/configuration/rollback": (STAFF, None),
    "GET /api/v1/edges/{edge_id}/jobs": (STAFF, None),
    "POST /api/v1/edges/{edge_id}/jobs": (STAFF, None),
    "GET /api/v1/assets/{asset_id}/evidence": (STAFF, None),
    "POST /api/v1/assets/{asset_id}/evidence/raw-frames": (STAFF, None),
    "GET /api/v1/assets/{asset_id}/evidence/bundle": (STAFF, None),
    "GET /": (ALL, None),
    "GET /live": (ALL, None),
    "GET /assets/{asset_id}": (ALL, "Standard"),
    "GET /assets/{asset_id}/live": (ALL, "Standard"),
    "GET /api/v1/auth/me": (ALL, None),
    "POST /api/v1/auth/password": (ALL, None),
    "POST /api/v1/auth/logout": (ALL, None),
    "GET /api/v1/organisations": (ALL, None),
    "GET /api/v1/sites": (ALL, None),
    "POST /api/v1/sites": (MAKER, None),
    "GET /api/v1/sites/{site_id}/edges": (ALL, None),
    "POST /api/v1/sites/{site_id}/edges": (STAFF, None),
    "POST /api/v1/edges/{edge_id}/revoke": (STAFF, None),
    "GET /api/v1/edges/{edge_id}/archive-heads": (ALL, None),
    "GET /api/v1/sites/{site_id}/assets": (ALL, "Basic"),
    "GET /api/v1/assets/{asset_id}/points": (ALL, "Standard"),
    "GET /api/v1/points/{point_id}/samples": (ALL, "Full"),
    "GET /api/v1/sites/{site_id}/export": (ALL, "Full"),
    "GET /api/v1/sites/{site_id}/trend-points": (ALL, "Full"),
    "GET /api/v1/assets/{asset_id}/trend": (ALL, "Full"),
    "GET /api/v1/assets/{asset_id}/trend/export": (ALL, "Full"),
    "GET /api/v1/assets/{asset_id}/events": (ALL, "Full"),
    "GET /api/v1/assets/{asset_id}/path": (ALL, "Full"),
    "GET /assets/{asset_id}/path": (ALL, "Full"),
    "GET /assets/{asset_id}/trends": (ALL, "Full"),
    "GET /assets/{asset_id}/events": (ALL, "Full"),
    "GET /api/v1/assets/{asset_id}/moves": (STAFF, None),
    "POST /api/v1/assets/{asset_id}/moves": (MAKER, None),
    "GET /api/v1/tiers": (ALL, None),
    "POST /api/v1/tiers": (MAKER, None),
    "PUT /api/v1/tiers/{tier_id}": (MAKER, None),
    "GET /api/v1/sites/{site_id}/standing": (ALL, None),
    "GET /api/v1/sites/{site_id}/subscriptions": (ALL, None),
    "POST /api/v1/sites/{site_id}/subscriptions": (MAKER, None),
    "DELETE /api/v1/subscriptions/{subscription_id}": (MAKER, None),
    "GET /api/v1/sites/{site_id}/health-checks": (ALL, None),
    "POST /api/v1/sites/{site_id}/health-checks": (STAFF, None),
    "GET /api/v1/users": (ADMINS, None),
    "POST /api/v1/users": (ADMINS, None),
    "PATCH /api/v1/users/{user_id}": (ADMINS, None),
    "POST /api/v1/users/{user_id}/revoke": (ADMINS, None),
    "POST /api/v1/users/{user_id}/restore": (ADMINS, None),
    "POST /api/v1/users/{user_id}/password-reset": (ADMINS, None),
    "GET /api/v1/users/{user_id}/devices": (ADMINS, None),
    "POST /api/v1/users/{user_id}/devices": (ADMINS, None),
    "POST /api/v1/devices/{device_id}/revoke": (ADMINS, None),
    "POST /api/v1/devices/{device_id}/passes": (ADMINS, None),
    "GET /api/v1/notifications/channels": (ALL, None),
    "POST /api/v1/notifications/channels": (ALL, None),
    "DELETE /api/v1/notifications/channels/{channel_id}": (ALL, None),
    "GET /api/v1/notifications/deliveries": (ALL, None),
    "GET /sites/{site_id}/report": (ALL, "Basic"),
    "GET /api/v1/sites/{site_id}/report": (ALL, "Basic"),
    "GET /api/v1/sites/{site_id}/report.pdf": (ALL, "Basic"),
    "GET /api/v1/sites/{site_id}/report/monthly": (ALL, None),
    "PUT /api/v1/sites/{site_id}/report/monthly": (ALL, "Basic"),
    "DELETE /api/v1/sites/{site_id}/report/monthly": (ALL, None),
    "GET /support": (ALL, None),
    "GET /support/{request_id}": (ALL, None),
    "POST /api/v1/alarms/{alarm_id}/support-requests": (ALL, None),
    "GET /api/v1/support-requests": (ALL, None),
    "GET /api/v1/support-requests/{request_id}": (ALL, None),
    "POST /api/v1/support-requests/{request_id}/comments": (ALL, None),
    "POST /api/v1/support-requests/{request_id}/close": (ALL, None),
    "GET /api/v1/audit": (ADMINS, None),
}

ROUTES = sorted(
    (
        f"{method} {route.path}"
        for route in iter_route_contexts(create_app().routes)
        for method in route.methods
    ),
    key=lambda route: route.endswith("/logout"),
)
TO_TRY = [route for route in ROUTES if route not in OPEN]


class World:
    """A customer's site, and one of that customer's users, for paths to point at."""

    def __init__(self, db, people, tier="Full"):
        days = {} if tier else {"first_day": -400, "last_day": -5}
        self.site = stocked_site(db, "Coal Ltd", "Pit", tier or "Full", **days)
        self._db, self._colleague = db, people.invite()[0]
        with db.transaction():
            name_the_operator(db)
            configurations.push(db, self.site.edge_id, SiteConfig(version=1), "")
            self._job = jobs.add(db, self.site.edge_id, DecodeAgain())
            ordering.order(db, self.site.edge_id, FetchLogs(), 60)
            centre_alarms.raise_alarm(
                db, self.site.edge_id, self.site.asset_id, "life", NO_ANSWER, ""
            )
            maintenance.begin(db, self.site.site_id, NewMaintenance(hours=1, reason="Repairs"))
            tickets.open_from(db, 1, tickets.Draft(self._colleague.id, "en", "Help"))

    def attempt(self, person, route):
        """The status, and the body or a stream's first event."""
        method, path = route.split()
        ids = self.site._asdict() | {
            "subscription_id": subscribe(self._db, self.site.site_id, "Basic", -900, -800),
            "tier_id": 1,
            "alarm_id": 1,
            "request_id": 1,
            "command_id": 1,
            "maintenance_id": 1,
            "job_id": self._job.id,
            "number": 0,
            "user_id": self._colleague.id,
            "device_id": self._colleague.device_id,
        }
        if "{channel_id}" in path:
            ids["channel_id"] = self._channel_of(person)
        with person.http.stream(method, path.format(**ids)) as response:
            if "event-stream" in response.headers.get("Content-Type", ""):
                return 200, next(line for line in response.iter_lines() if line.startswith("data"))
            return response.status_code, response.read().decode(errors="replace")

    def _channel_of(self, person):
        """Their own; for somebody who is a stranger to the site, the colleague's."""
        query = f"""
            INSERT INTO notification_channels (user_id, kind, lowest_severity, destination)
            SELECT users.id, 'email', 'red', email FROM users, sites
            WHERE users.id IN (%s, %s) AND sites.id = %s AND {MAY_SEE_SITE}
            ORDER BY users.id DESC LIMIT 1 RETURNING id
        """
        values = [person.id, self._colleague.id, self.site.site_id]
        return self._db.execute(query, values).fetchone().id

    def admitted_to(self, person):
        """Routes that the gate let through. An empty body may then be refused as invalid."""
        answers = {route: self.attempt(person, route) for route in TO_TRY}
        assert {route for route, (status, _) in answers.items() if status >= 500} == set()
        self.answers = answers
        return {route for route, (status, _) in answers.items() if status not in (401, 403, 404)}


def allowed(role, tier="Full"):
    return {
        route
        for route, (roles, lowest_tier) in GUARDED.items()
        if role in roles and (role in STAFF or TIERS.index(tier) >= TIERS.index(lowest_tier))
    }


def test_every_route_is_accounted_for():
    assert set(ROUTES) == OPEN | GUARDED.keys()


@pytest.mark.parametrize(
    "caller",
    [
        "anonymous",
        "password only",
        "wrong device",
        "revoked device",
        "revoked user",
        "expired",
        "edge",
    ],
)
def test_without_both_steps_every_route_is_shut(db, http, people, edge, caller):
    world, person = World(db, people), people.enrolled("manufacturer_admin")

    if caller in ("password only", "wrong device"):
        challenge = person.challenge()
        if caller == "wrong device":
            person.key = people.enrolled("manufacturer_admin").key
            assert person.step_two(challenge).status_code == 403
        person.http.cookies["pitlamp_session"] = challenge
    elif caller == "anonymous":
        person = Person(http, "nobody@example.org")
    elif caller == "edge":
        person.http.headers["Authorization"] = f"Bearer {edge.token}"
    else:
        person.sign_in().raise_for_status()
        if caller == "revoked device":
            devices.revoke(db, devices.get(db, person.device_id))
        elif caller == "revoked user":
            users.revoke(db, users.get(db, person.id))
        else:
            db.execute("UPDATE sessions SET expires_at = now()")

    admitted = world.admitted_to(person)
    assert admitted == (FOR_EDGES if caller == "edge" else set())
    assert {world.answers[route][0] for route in set(TO_TRY) - admitted} == {401}


@pytest.mark.parametrize("tier", TIERS)
@pytest.mark.parametrize("role", sorted(ALL))
def test_each_role_in_each_tier(db, people, role, tier):
    world = World(db, people, tier)
    person = people.signed_in(role, sites=[world.site.site_id] if role in ENGINEER else [])
    assert world.admitted_to(person) == allowed(role, tier)

    for route in allowed(role) - allowed(role, tier):
        status, body = world.answers[route]
        assert (status, f"the {GUARDED[route][1]} tier" in body) == (403, True), route
    sees_values = role in STAFF or tier in ("Standard", "Full")
    assert any(">4711<" in body for _, body in world.answers.values()) == sees_values


@pytest.mark.parametrize("role", ["customer_admin", "customer_viewer", "service_engineer"])
def test_another_customer_or_an_unassigned_engineer_finds_nothing(db, people, role):
    world = World(db, people)
    own_site = stocked_site(db, "Gravel Ltd", "Quarry").site_id
    outsider = people.signed_in(role, "Gravel Ltd", [own_site] if role in ENGINEER else [])

    theirs = {route for route in TO_TRY if "{" in route and "{tier_id}" not in route} - FOR_EDGES
    assert world.admitted_to(outsider) == allowed(role) - theirs
    assert {world.answers[route][0] for route in theirs} == {404}
    assert "Quarry pump" in world.answers["GET /"][1]
    for route, (_, body) in world.answers.items():
        for word in ("Coal Ltd", '"Pit"', "Pit pump", "customer_viewer1@"):
            assert word not in body, route


def test_a_route_without_a_policy_stops_the_server_and_is_refused_anyway():
    app = FastAPI(dependencies=[Depends(gate)], openapi_url=None)
    explain_refusals(app)
    app.get("/forgotten")(lambda: "secret")

    with pytest.raises(TypeError, match="/forgotten has no policy"):
        check_route_table(app)
    assert TestClient(app).get("/forgotten").json()["error"] == "no_policy"


def test_a_route_with_an_id_that_nobody_owns_stops_the_server():
    app = FastAPI(openapi_url=None)
    app.get("/gadgets/{gadget_id}")(allow(EVERY_ROLE)(lambda gadget_id: None))
    with pytest.raises(TypeError, match="who owns"):
        check_route_table(app)


def test_the_public_description_gives_each_routes_policy(http):
    paths = http.get("/openapi.json").json()["paths"]
    assert paths["/api/v1/auth/login"]["post"]["security"] == []
    assert paths["/api/v1/sites"]["post"]["x-roles"] == ["manufacturer_admin"]
    assert paths["/api/v1/points/{point_id}/samples"]["get"]["x-tier-feature"] == "trends"
