"""The real server in a thread, for tests that need more than the `http` fixture's one."""

import threading
from contextlib import contextmanager
from functools import cache

import uvicorn

from pitlamp_services.database import connection_pool
from pitlamp_services.settings import Settings
from pitlamp_services.tls.server_tls import ServerTls
from pitlamp_services.web.app import create_app, equip
from pitlamp_services.web.listening import LOOPBACK, address_of, listen

_spare_app = cache(create_app)  # slow to build; so only one such server runs at a time


@contextmanager
def serving(database_url, waker, settings=None, tls=False):
    """Gives an object with its `url`, `port` and `tls`."""
    settings = settings or Settings()
    with connection_pool(database_url, size=4) as pool, listen(LOOPBACK, 0) as listener:
        tls = ServerTls(settings, pool) if tls else None
        config = uvicorn.Config(
            equip(_spare_app(), settings, pool, waker),
            ssl_context_factory=tls and (lambda *_: tls.context),
            log_config=None,
            lifespan="off",
        )
        server = uvicorn.Server(config)
        server.url, server.tls = address_of(listener, "https" if tls else "http"), tls
        server.port = listener.getsockname()[1]
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield server
        finally:
            server.should_exit = server.force_exit = True
            thread.join()
