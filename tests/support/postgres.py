"""A fresh database for each test, on the embedded server or on PITLAMP_TEST_DATABASE_URL."""

import os
from contextlib import contextmanager
from uuid import uuid4

from psycopg.conninfo import make_conninfo

from pitlamp_services import migrations
from pitlamp_services.database import connect
from pitlamp_services.embedded.lease import lease
from pitlamp_services.embedded.postgres import Postgres


class Databases:
    def __init__(self, server_url):
        self._server_url = server_url

    @contextmanager
    def new(self, template="template0"):
        name = f"pitlamp_test_{uuid4().hex}"
        self._run(f"CREATE DATABASE {name} TEMPLATE {template}")
        try:
            yield name
        finally:
            self._run(f"DROP DATABASE {name} WITH (FORCE)")

    @contextmanager
    def migrated_template(self):
        with self.new() as name:
            with connect(self.url(name)) as db:
                migrations.upgrade(db, self.url(name))
            self.shut(name)  # TimescaleDB's background worker would block copying
            yield name

    def url(self, name):
        return make_conninfo(self._server_url, dbname=name)

    def shut(self, name):
        self._run(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        self._run(
            f"SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE datname = '{name}'"
        )

    def reopen(self, name):
        self._run(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")

    def _run(self, statement):
        with connect(self._server_url) as db:
            db.execute(statement)


@contextmanager
def database_server(folder):
    if url := os.environ.get("PITLAMP_TEST_DATABASE_URL"):
        yield Databases(url)
    else:
        server = Postgres(folder)
        with lease(server):
            with connect(server.url) as db:  # no test cuts this server's power
                db.execute("ALTER SYSTEM SET fsync = off")
                db.execute("SELECT pg_reload_conf()")
            yield Databases(server.url)
