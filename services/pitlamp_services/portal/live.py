"""Keeps part of a page up to date, by server-sent events.

A server looks at the database once for all its streams, and draws a page once for all readers of
one role and language. Whenever anything may have changed who is allowed what, each reader passes
the gate again before being sent anything more.
"""

import asyncio
import json
import random
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Hashable
from dataclasses import dataclass, field
from datetime import datetime
from weakref import WeakValueDictionary

import psycopg
from fastapi.concurrency import run_in_threadpool
from sse_starlette import EventSourceResponse, ServerSentEvent

from pitlamp_services.access.gate import Admission
from pitlamp_services.access.visit import Visit
from pitlamp_services.database import Pool, one_row
from pitlamp_services.identity.sessions import Session
from pitlamp_services.portal.languages import language_of
from pitlamp_services.refusals import RefusalError
from pitlamp_services.web.shared_look import SharedLook

MOST_FOR_ONE_USER = 100
_LOOK_SECONDS = 0.15
_REFRESH_SECONDS = 5
"""For what changes with time alone: values going stale, and sessions ending."""
_DRAWN_AT_ONCE = 2
_RECONNECT_MILLISECONDS = 2000

# Every change of access is audited, or ends a session. Sums also show what commits out of order.
_ACCESS_STAMP = """
    SELECT (SELECT sum(id) FROM (SELECT id FROM audit_log ORDER BY id DESC LIMIT 200) AS newest)
        AS audit,
        (SELECT sum(id) FROM sessions) AS sessions
"""


@dataclass
class _Drawing:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    version: object = None
    drawn_at: float = 0
    html: str = ""
    """As JSON."""
    access: object = None
    """The stamp, from after it was drawn."""


@dataclass(frozen=True)
class _Reader:
    admission: Admission
    session: Session
    """As it was when the stream began."""
    site_id: int | None
    draw: Callable[[Visit], str]
    while_open: Callable[[Visit], None] | None

    @property
    def page(self) -> Hashable:
        """Readers with the same one share a drawing."""
        request = self.admission.request
        audience = self.session.role if self.site_id else self.session.id
        return request.url.path, request.url.query, language_of(request), audience

    def readmit(self) -> Visit:
        """Through the gate again, and still in the role for which the page is drawn."""
        visit = self.admission.check()
        if visit.session.role != self.session.role:
            raise RefusalError(401, "revoked", "your role has changed")
        return visit


class LivePages:
    def __init__(self, pool: Pool, sites_in_view: Counter[int]) -> None:
        """It keeps `sites_in_view` true: each site that has open pages, and how many."""
        self._pool = pool
        self._sites_in_view = sites_in_view
        self._drawings: WeakValueDictionary[Hashable, _Drawing] = WeakValueDictionary()
        self._drawers = asyncio.Semaphore(_DRAWN_AT_ONCE)
        self._look = SharedLook(self._stamps, _LOOK_SECONDS)
        self._access: object = None
        self._reach: dict[int, datetime] = {}
        self._open_by_user: Counter[int] = Counter()

    def stream(self, reader: _Reader) -> EventSourceResponse:
        if self._open_by_user[reader.session.user_id] >= MOST_FOR_ONE_USER:
            cause = f"a user may have {MOST_FOR_ONE_USER} live pages open; close some"
            raise RefusalError(429, "busy", cause, retry_after=10)
        return EventSourceResponse(self._events(reader))

    async def _events(self, reader: _Reader) -> AsyncIterator[ServerSentEvent]:
        drawing = self._drawings.setdefault(reader.page, _Drawing())
        shown, access, check_at = "", None, 0.0
        self._open_by_user[reader.session.user_id] += 1
        in_view = Counter([reader.site_id] if reader.site_id else [])
        self._sites_in_view += in_view
        try:
            while True:
                await self._bring_up_to_date(drawing, reader)
                html, is_due = drawing.html, time.monotonic() > check_at
                if is_due or drawing.access != access:
                    access = drawing.access
                    visit = await run_in_threadpool(reader.readmit)
                    if is_due and reader.while_open:
                        await run_in_threadpool(reader.while_open, visit)
                if is_due:
                    check_at = time.monotonic() + _REFRESH_SECONDS * random.uniform(1, 2)
                if html != shown:
                    shown = html
                    yield ServerSentEvent(html, event="html", retry=_RECONNECT_MILLISECONDS)
                elif is_due:
                    yield ServerSentEvent("{}", event="alive")
                self._access, self._reach = await self._look.next()
        except RefusalError as refusal:
            yield ServerSentEvent(json.dumps(refusal.code), event="refused")
        except psycopg.OperationalError:
            return  # the page says that it has lost touch, and tries again
        finally:
            self._open_by_user[reader.session.user_id] -= 1
            self._sites_in_view -= in_view

    async def _bring_up_to_date(self, drawing: _Drawing, reader: _Reader) -> None:
        def drawn() -> tuple[str, object]:
            html = json.dumps(reader.draw(reader.readmit()))
            with self._pool.connection() as db:
                return html, one_row(db, _ACCESS_STAMP)

        version = self._access, self._reach.get(reader.site_id or 0)
        asked_at = time.monotonic()
        async with drawing.turn:
            is_fresh = drawing.version == version and asked_at < drawing.drawn_at + _REFRESH_SECONDS
            if not is_fresh and drawing.drawn_at < asked_at:
                async with self._drawers:
                    drawing.html, drawing.access = await run_in_threadpool(drawn)
                drawing.version, drawing.drawn_at = version, time.monotonic()

    def _stamps(self) -> tuple[object, dict[int, datetime]]:
        with self._pool.connection() as db:
            reach = db.execute(
                "SELECT site_id, max(greatest(current_at, previewed_at)) FROM edges"
                " GROUP BY site_id"
            )
            return one_row(db, _ACCESS_STAMP), dict(reach.fetchall())


def live_html(
    admission: Admission,
    site_id: int | None,
    draw: Callable[[Visit], str],
    while_open: Callable[[Visit], None] | None = None,
) -> EventSourceResponse:
    """With a `site_id`, what `draw` gives must be the same for all readers of one role.

    `while_open` is called at the start, and then every 5 to 10 seconds.
    """
    pages: LivePages = admission.request.app.state.live_pages
    session = admission.request.state.visit.session
    return pages.stream(_Reader(admission, session, site_id, draw, while_open))
