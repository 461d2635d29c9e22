"""Puts the capabilities' routes together, behind the gate."""

from collections.abc import Sequence
from importlib.metadata import version

from fastapi import Depends, FastAPI
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from pitlamp_services.access.gate import check_route_table, gate
from pitlamp_services.audit import routes as audit
from pitlamp_services.bus_view import pages as bus_pages
from pitlamp_services.bus_view import routes as bus
from pitlamp_services.commands import pages as command_pages
from pitlamp_services.commands import routes as commands
from pitlamp_services.commands.long_poll import LongPolls
from pitlamp_services.commissioning import routes as commissioning
from pitlamp_services.commissioning import sync_routes as orders
from pitlamp_services.database import Pool
from pitlamp_services.evidence import routes as evidence
from pitlamp_services.fleet import routes as fleet
from pitlamp_services.fleet import sync_routes
from pitlamp_services.health import alarm_routes
from pitlamp_services.health import routes as health
from pitlamp_services.historian import routes as historian
from pitlamp_services.hook_path import routes as hook_path
from pitlamp_services.identity import oidc, page_routes, sign_in_routes, user_routes
from pitlamp_services.ingest import routes as ingest
from pitlamp_services.ingest.broker import Waker
from pitlamp_services.monitoring import routes as monitoring
from pitlamp_services.monitoring.counting import Counting
from pitlamp_services.notify import routes as notify
from pitlamp_services.onsite import routes as onsite
from pitlamp_services.portal import admin_pages, alarm_pages, branding, engineer_pages
from pitlamp_services.portal import routes as portal
from pitlamp_services.portal.live import LivePages
from pitlamp_services.reports import pages as report_pages
from pitlamp_services.reports import routes as reports
from pitlamp_services.settings import Settings
from pitlamp_services.support_requests import pages as support_pages
from pitlamp_services.support_requests import routes as support
from pitlamp_services.tiers import routes as tiers
from pitlamp_services.tls import sync_routes as tls
from pitlamp_services.trends import pages as trend_pages
from pitlamp_services.trends import routes as trends
from pitlamp_services.vpn import routes as vpn
from pitlamp_services.web import description
from pitlamp_services.web.body_limits import BodyLimits
from pitlamp_services.web.equipment import equip_for_edges
from pitlamp_services.web.problems import explain_refusals
from pitlamp_services.web.transport import SafeTransport

_CAPABILITIES = (
    ingest,  # routes are tried in this order, and nearly every request is a batch
    sign_in_routes,
    page_routes,
    user_routes,
    fleet,
    tiers,
    historian,
    trends,
    trend_pages,
    hook_path,
    health,
    alarm_routes,
    commissioning,
    notify,
    reports,
    report_pages,
    support,
    support_pages,
    evidence,
    bus,
    bus_pages,
    commands,
    command_pages,
    audit,
    onsite,
    orders,
    sync_routes,
    vpn,
    tls,
    portal,
    alarm_pages,
    engineer_pages,
    admin_pages,
    branding,
    description,
    monitoring,
)


def create_app(trusted_proxies: Sequence[object] = ()) -> FastAPI:
    app = FastAPI(
        title="Pitlamp",
        version=version("pitlamp"),
        dependencies=[Depends(gate)],
        responses=description.REFUSALS,
        openapi_url=None,  # FastAPI's own bypasses the gate, and its pages need the internet
    )
    for capability in _CAPABILITIES:
        app.include_router(capability.router)
    check_route_table(app)
    explain_refusals(app)

    # The last one added sees a request first.
    app.add_middleware(Counting)
    app.add_middleware(BodyLimits)
    app.add_middleware(SafeTransport)
    proxies = [str(network) for network in trusted_proxies]
    app.add_middleware(ProxyHeadersMiddleware, trusted_hosts=proxies)
    return app


def equip(app: FastAPI, settings: Settings, pool: Pool, waker: Waker) -> FastAPI:
    """Gives its routes all that they work with."""
    equip_for_edges(app, settings, pool, waker)
    app.state.live_pages = LivePages(pool, app.state.sites_in_view)
    app.state.long_polls = LongPolls(pool)
    app.state.oidc = oidc.Provider(settings, settings.oidc_issuer) if settings.oidc_issuer else None
    return app
