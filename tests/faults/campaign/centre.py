"""The centre under test: API and worker, which keep their embedded servers alive themselves."""

import fcntl
from contextlib import suppress

import psycopg
import redis

from pitlamp.errors import PitlampError
from pitlamp_services.database import connect
from pitlamp_services.embedded.postgres import Postgres
from pitlamp_services.embedded.valkey import Valkey
from tests.faults.campaign.managed import Managed
from tests.support.ports import reserved_port
from tests.support.waiting import eventually


class Centre:
    def __init__(self, folder, disk):
        self.disk, self.data_dir = disk, disk.path / "data"
        self.postgres, self.valkey = Postgres(self.data_dir), Valkey(self.data_dir)
        self._reservation, self.port = reserved_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.env = {"PITLAMP_DATA_DIR": str(self.data_dir), "PITLAMP_SWEEP_SECONDS": "1"}
        self.api = Managed(["serve", "--port", self.port], folder / "api.log", self.env)
        self.worker = Managed(["worker"], folder / "worker.log", self.env)
        self._db = None

    def rows(self, query, *values):
        """None while the database is away."""
        with suppress(psycopg.OperationalError, psycopg.errors.UndefinedTable, PitlampError):
            if self._db is None or self._db.closed:
                self._db = connect(self.postgres.url)
            return self._db.execute(query, values).fetchall()

    def postgres_pid(self):
        with suppress(FileNotFoundError, IndexError):
            if self.postgres.is_ready():
                return int((self.postgres.cluster / "postmaster.pid").read_text().split()[0])
        return None

    def ask_valkey(self, *command):
        """None while it is away."""
        client = redis.Redis(unix_socket_path=str(self.valkey.socket), retry=None)
        with suppress(redis.ConnectionError), client:
            return client.execute_command(*command)

    def valkey_pid(self):
        return (self.ask_valkey("INFO", "server") or {}).get("process_id")

    def has_stopped(self):
        return all(map(_is_free, (self.postgres.keeper_lock, self.valkey.keeper_lock)))

    def close(self):
        if self._db:
            self._db.close()
        self.api.kill()
        self.worker.kill()
        self._reservation.close()
        eventually(self.has_stopped)


def _is_free(lock):
    with suppress(BlockingIOError):
        if lock.exists():
            with lock.open() as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False
