"""What routes ask for in their signatures."""

from typing import Annotated

from fastapi import Depends, Path, Request

from pitlamp_services.database import Pool


async def _pool(request: Request) -> Pool:
    pool: Pool = request.app.state.pool
    return pool


# The pool rather than a connection: one that is held between a dependency's thread and the
# route's can wait for a thread, while every thread waits for a connection.
Database = Annotated[Pool, Depends(_pool)]

Id = Annotated[int, Path(ge=1, lt=2**31)]
