"""A process is ready if it reaches the database. Without the broker it is only slower."""

import psycopg

from pitlamp_services.database import Pool

_SECONDS = 3


def database_trouble(pool: Pool) -> str:
    try:
        with pool.connection(timeout=_SECONDS):  # the pool tries it before handing it out
            return ""
    except psycopg.Error:
        return "the database cannot be reached"
