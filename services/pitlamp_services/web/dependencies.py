"""What routes ask for in their signatures. The gate has run before any of these."""

from typing import Annotated

from fastapi import Depends, Path, Query, Request

from pitlamp_services.access.gate import Admission
from pitlamp_services.access.visit import Visit
from pitlamp_services.database import Pool


async def _visit(request: Request) -> Visit:
    visit: Visit = request.state.visit
    return visit


async def _admission(request: Request) -> Admission:
    admission: Admission = request.state.admission
    return admission


async def _unscoped_pool(request: Request) -> Pool:
    if not request.state.policy.unscoped:
        raise TypeError(f"{request.url.path} must reach the database through its visit")
    pool: Pool = request.app.state.pool
    return pool


async def _base_url(request: Request) -> str:
    return str(request.app.state.settings.public_url or request.base_url).rstrip("/")


async def _raw_body(request: Request) -> bytes:
    return await request.body()


async def _page(
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    limit: Annotated[int | None, Query(ge=1, lt=2**31, description="By default, all.")] = None,
) -> slice:
    return slice(offset, limit and offset + limit)


Page = Annotated[slice, Depends(_page)]

RawBody = Annotated[bytes, Depends(_raw_body)]
"""Unlike JSON, it is read only once the gate has let the request in."""
FILE_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}

SignedIn = Annotated[Visit, Depends(_visit)]
Ongoing = Annotated[Admission, Depends(_admission)]

# The pool rather than a connection: one that is held between a dependency's thread and the
# route's can wait for a thread, while every thread waits for a connection.
Unscoped = Annotated[Pool, Depends(_unscoped_pool)]

BaseUrl = Annotated[str, Depends(_base_url)]
Id = Annotated[int, Path(ge=1, lt=2**31)]
