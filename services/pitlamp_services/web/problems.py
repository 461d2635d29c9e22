"""Every refusal names its cause: as JSON for programs, and as a page for people."""

import logging
from http import HTTPStatus
from urllib.parse import quote

import psycopg
from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from pitlamp.errors import cause_of, place_of
from pitlamp.sync import Problem
from pitlamp_services.access.gate import record_refusal
from pitlamp_services.portal.rendering import page
from pitlamp_services.refusals import RefusalError

log = logging.getLogger(__name__)


def explain_refusals(app: FastAPI) -> None:
    for kind in (RefusalError, HTTPException, RequestValidationError, psycopg.OperationalError):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    refusal = _as_refusal(error)
    if hasattr(request.state, "session"):
        await run_in_threadpool(record_refusal, request, refusal)
    response = _as_page(request, refusal) if _is_for_a_person(request) else _as_json(refusal)
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    if refusal.retry_after:
        response.headers["Retry-After"] = str(refusal.retry_after)
    return response


def _is_for_a_person(request: Request) -> bool:
    return request.method == "GET" and "text/html" in request.headers.get("Accept", "")


def _as_json(refusal: RefusalError) -> Response:
    problem = Problem(
        error=refusal.code, error_description=str(refusal).encode(errors="replace").decode()
    )
    return JSONResponse(problem.model_dump(), refusal.status)


def _as_page(request: Request, refusal: RefusalError) -> Response:
    if refusal.status == HTTPStatus.UNAUTHORIZED:
        here = f"{request.url.path}?{request.url.query}".rstrip("?")
        return RedirectResponse(f"/sign-in?next={quote(here)}", HTTPStatus.SEE_OTHER)
    title = HTTPStatus(refusal.status).phrase
    return page(
        request,
        "refused.html",
        refusal.status,
        title=title,
        code=refusal.status,
        cause=str(refusal),
    )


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
