"""Every refusal names its cause: as JSON for programs, and as a page for people."""

import logging
from http import HTTPStatus
from typing import TypeVar

import psycopg
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from pitlamp.errors import cause_of, place_of
from pitlamp.sync import Problem
from pitlamp_services.portal.rendering import page
from pitlamp_services.refusals import RefusalError

log = logging.getLogger(__name__)

_T = TypeVar("_T")


def found(thing: _T | None, kind: str) -> _T:
    if thing is None:
        raise RefusalError(404, "not_found", f"there is no such {kind}")
    return thing


def explain_refusals(app: FastAPI) -> None:
    for kind in (RefusalError, HTTPException, RequestValidationError, psycopg.OperationalError):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    refusal = _as_refusal(error)
    if request.url.path.startswith(("/api/", "/sync/")):
        body = Problem(error=refusal.code, error_description=str(refusal))
        response: Response = JSONResponse(body.model_dump(), refusal.status)
    else:
        title = HTTPStatus(refusal.status).phrase
        response = page("refused.html", refusal.status, title=title, cause=str(refusal))

    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _as_refusal(error: Exception) -> RefusalError:
    match error:
        case RefusalError():
            return error
        case HTTPException(__cause__=RefusalError() as refusal):  # raised as the body was read
            return refusal
        case HTTPException():
            return RefusalError(
                error.status_code, HTTPStatus(error.status_code).name.lower(), error.detail
            )
        case RequestValidationError():
            problem = error.errors()[0]
            return RefusalError(422, "invalid_request", f"{place_of(problem)}: {cause_of(problem)}")
    log.warning("the database is away: %s", error)
    return RefusalError(503, "database_unavailable", "the database is away; try again shortly")
