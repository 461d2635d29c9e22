"""A shell usually allows 1,024, and every edge holds two connections."""

import resource
from contextlib import suppress


def allow_most_open_files() -> int:
    """As many as this process may ask for. Gives the number that is then allowed."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # an "unlimited" cannot always be had
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
