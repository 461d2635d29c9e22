"""The database and the broker."""

import time

import psycopg
import redis
from cryptography import x509

from pitlamp.errors import PitlampError
from pitlamp.process.doctor import certificates, machine
from pitlamp.process.doctor.findings import Findings, fault, ok, warning
from pitlamp.process.doctor.network import SECONDS_TO_ANSWER
from pitlamp_services import migrations
from pitlamp_services.database import Connection, connect, one_row
from pitlamp_services.embedded.postgres import Postgres
from pitlamp_services.embedded.valkey import Valkey
from pitlamp_services.settings import Settings
from pitlamp_services.tls import authorities

_TOLERABLE_SECONDS = 30  # beyond it, edges' assertions and users' proofs begin to be refused
_CONNECTIONS_A_SERVER = 10
_ROTATE = "rotate it, beginning with `pitlamp admin ca prepare`"


class Database:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.authorities: list[str] = []

    def examine(self) -> Findings:
        embedded = Postgres(self._settings.data_dir)
        if not self._settings.database_url and not embedded.is_ready():
            remedy = "start `pitlamp serve`, or check --data-dir and PITLAMP_DATABASE_URL"
            yield warning("database", f"no database runs in {embedded.data_dir}", remedy)
            return
        try:
            with connect(self._settings.database_url or embedded.url) as db:
                db.execute("SET default_transaction_read_only = on; SET statement_timeout = '15s'")
                yield from self._examine_within(db)
        except (PitlampError, psycopg.Error) as error:
            remedy = "check PITLAMP_DATABASE_URL, the role's rights, the server and its pg_hba.conf"
            yield fault("database", str(error), remedy)

    def _examine_within(self, db: Connection) -> Findings:
        theirs = one_row(db, "SELECT clock_timestamp() AS now").now.timestamp()
        yield from machine.clock_against("the database's", time.time() - theirs, _TOLERABLE_SECONDS)
        yield from _connections(db)

        stored, known = migrations.stored_version(db), migrations.versions()
        if stored is not None and stored not in known:
            text = f"the schema has version {stored}, and this release knows up to {known[-1]}"
            yield fault("database", text, "install the newer Pitlamp on this machine too")
        elif stored != known[-1]:
            text = f"the schema has version {stored or 'none'}, and this release needs {known[-1]}"
            yield warning("database", text, "make a backup, and run `pitlamp admin migrate`")
        else:
            yield ok("database", f"it answers, with schema {stored}")
            yield from _inbox(db)
            yield from self._authorities(db)

    def _authorities(self, db: Connection) -> Findings:
        for each in authorities.trusted(db):
            self.authorities.append(each.certificate)
            if each.state == "signing":
                certificate = x509.load_pem_x509_certificate(each.certificate.encode())
                yield from certificates.lifetime("the centre's authority", certificate, _ROTATE)
            else:
                step = "switch" if each.state == "next" else "retire"
                remedy = f"see `pitlamp admin ca status`, and go on with `ca {step}`"
                yield warning("certificates", "a rotation of the authority is unfinished", remedy)


def _connections(db: Connection) -> Findings:
    query = """
        SELECT current_setting('max_connections')::int - sum(numbackends) AS spare
        FROM pg_stat_database
    """
    if (spare := one_row(db, query).spare) < _CONNECTIONS_A_SERVER:
        yield warning("database", f"only {spare} connections are left", "raise max_connections")


def _inbox(db: Connection) -> Findings:
    query = """
        SELECT count(*) AS late FROM inbox
        WHERE state = 'waiting' AND received_at < now() - interval '5 minutes'
    """
    if late := one_row(db, query).late:
        text = f"batches that have waited over five minutes: {late:,}"
        yield warning("database", text, "start `pitlamp worker`, or one more")


def examine_broker(settings: Settings) -> Findings:
    if not settings.broker_url:
        if settings.database_url:
            text = "the database is shared, but wake-ups reach only workers with this data folder"
            yield warning("broker", text, "set the same PITLAMP_BROKER_URL for every process")
        elif Valkey(settings.data_dir).is_ready():
            yield ok("broker", "the embedded one runs")
        return
    url = settings.broker_url.replace("redis+socket://", "unix://", 1)
    remedy = "check PITLAMP_BROKER_URL, and that Redis or Valkey runs"
    try:
        with redis.Redis.from_url(url, socket_timeout=SECONDS_TO_ANSWER) as broker:
            broker.ping()
        yield ok("broker", "it answers")
    except redis.RedisError as error:
        yield fault("broker", f"cannot use the broker: {error}", remedy)
    except (TypeError, ValueError):  # their text may repeat a part of the password
        yield fault("broker", "the broker's URL cannot be read", remedy)
