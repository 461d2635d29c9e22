"""The API's public description, with each route's policy in it."""

from typing import Any

from fastapi import APIRouter, FastAPI, Request
from fastapi.routing import iter_route_contexts

from pitlamp.sync import Problem
from pitlamp_services.access.policy import Caller, policy_of, public
from pitlamp_services.identity import cookies

router = APIRouter(include_in_schema=False)

REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "Refused; the body names the cause."}
}

_SCHEMES = {
    "browser": {"type": "apiKey", "in": "cookie", "name": f"__Host-{cookies.SESSION}"},
    "script": {"type": "http", "scheme": "dpop", "description": "From `pitlamp login`."},
    "edge": {"type": "http", "scheme": "bearer"},
}
_SECURITY: dict[Caller, list[dict[str, list[str]]]] = {
    Caller.ANYONE: [],
    Caller.EDGE: [{"edge": []}],
    Caller.USER: [{"browser": []}, {"script": []}],
}


@router.get("/openapi.json")
@public
def describe_api(request: Request) -> dict[str, Any]:
    return _with_policies(request.app)


def _with_policies(app: FastAPI) -> dict[str, Any]:
    description = app.openapi()
    description["components"]["securitySchemes"] = _SCHEMES
    for route in iter_route_contexts(app.routes):
        policy = policy_of(route.endpoint)
        if policy and route.include_in_schema:
            for method in route.methods or ():
                operation = description["paths"][route.path][method.lower()]
                operation["security"] = _SECURITY[policy.caller]
                if policy.caller is Caller.USER:
                    operation["x-roles"] = sorted(policy.roles)
                    operation["x-scope"] = policy.scope_for(method)
                    operation["x-tier-feature"] = policy.feature
    return description
