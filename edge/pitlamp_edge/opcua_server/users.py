"""Who may sign in, and how often they may guess."""

import asyncio
import logging
import time
from collections.abc import Hashable, Sequence

from pitlamp_edge.opcua_server import passwords
from pitlamp_edge.opcua_server.settings import UserSettings

log = logging.getLogger(__name__)

_FREE_TRIES = 5
_LONGEST_WAIT_SECONDS = 300
_MOST_REMEMBERED = 10_000


class Throttle:
    """After a few failures in a row, each further one doubles the wait."""

    def __init__(self) -> None:
        self._failures: dict[Hashable, tuple[int, float]] = {}

    def allows(self, who: Hashable, now: float) -> bool:
        count, last = self._failures.get(who, (0, now))
        if count < _FREE_TRIES:
            return True
        return now - last >= min(5 << min(count - _FREE_TRIES, 16), _LONGEST_WAIT_SECONDS)

    def failed(self, who: Hashable, now: float) -> None:
        count, _ = self._failures.pop(who, (0, now))
        self._failures[who] = count + 1, now
        if len(self._failures) > _MOST_REMEMBERED:
            del self._failures[next(iter(self._failures))]

    def succeeded(self, who: Hashable) -> None:
        self._failures.pop(who, None)


class Users:
    def __init__(self, users: Sequence[UserSettings]) -> None:
        self._users = {user.name: user for user in users}
        self._decoy = users[0]
        self._throttle = Throttle()
        self._one_at_a_time = asyncio.Lock()

    async def sign_in(self, name: str, password: str, address: str) -> UserSettings | None:
        who = name[:120], address
        async with self._one_at_a_time:
            if not self._throttle.allows(who, time.monotonic()):
                log.warning("OPC UA server: %r from %s must wait after too many failures", *who)
                return None

            # Counted first, or a client that hung up early would never be counted.
            self._throttle.failed(who, time.monotonic())
            user = self._users.get(name)
            # An unknown name takes as long as a known one.
            password_hash = (user or self._decoy).password_hash
            if await asyncio.to_thread(passwords.matches, password, password_hash) and user:
                self._throttle.succeeded(who)
                log.info("OPC UA server: %r has signed in from %s", *who)
                return user
        log.warning("OPC UA server: wrong name or password for %r from %s", *who)
        return None
