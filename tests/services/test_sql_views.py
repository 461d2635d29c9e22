"""The reporting views and Grafana's queries, through a reader's own connection."""

import base64
import hashlib
import hmac
import json
import re
from pathlib import Path
from uuid import uuid4

import psycopg
import pytest
import yaml
from psycopg.conninfo import make_conninfo
from typer.testing import CliRunner

from pitlamp.errors import PitlampError
from pitlamp.health.ratings import Part
from pitlamp.model import About, Quality
from pitlamp_services import admin
from pitlamp_services.audit import log as audit
from pitlamp_services.database import connect
from pitlamp_services.health import life_rounds
from pitlamp_services.historian import sql_readers
from pitlamp_services.trends import rollups
from tests.support.batches import sample
from tests.support.health import online, rule
from tests.support.judged_site import Site, at
from tests.support.timescale import run_compression_job

pytestmark = pytest.mark.deploy

ROOT = Path(__file__).parents[2]
GRAFANA = ROOT / "infra/grafana"


@pytest.fixture
def name(db):
    name = f"reader_{uuid4().hex}"
    yield name
    if name in sql_readers.names(db):
        sql_readers.remove(db, name)


def is_the_password_of(verifier, password):
    """RFC 5802. The tests' server trusts its socket, and would take any password."""
    rounds, salt, stored_key = re.match(r"SCRAM-SHA-256\$(\d+):(.+)\$(.+):", verifier).groups()
    salted = hashlib.pbkdf2_hmac("sha256", password.encode(), base64.b64decode(salt), int(rounds))
    client_key = hmac.digest(salted, b"Client Key", "sha256")
    return hashlib.sha256(client_key).digest() == base64.b64decode(stored_key)


def test_a_reader_reads_the_documented_views_and_nothing_else(db, database_url, name):
    env = {"PITLAMP_DATABASE_URL": database_url}
    password = CliRunner().invoke(admin.app, ["sql-reader", "add", name], env=env).stdout.strip()
    [(verifier,)] = db.execute("SELECT rolpassword FROM pg_authid WHERE rolname = %s", [name])
    assert is_the_password_of(verifier, password)
    assert [entry.detail for entry in audit.newest(db, 9)] == [{"name": name}]

    others = db.execute(
        "SELECT table_schema || '.' || table_name FROM information_schema.tables"
        " WHERE table_schema IN ('public', 'scoped')"
    ).fetchall()
    assert ("public.users",) in others
    manual = (ROOT / "docs/reference/outputs.md").read_text().split("## SQL views")[1]
    documented = re.findall(r"^\| `(\w+)` \| (.*?) \|", manual, re.M)
    with connect(make_conninfo(database_url, user=name, password=password)) as reader:
        views = "SELECT viewname FROM pg_views WHERE schemaname = 'reporting'"
        assert {
            view: [column.name for column in reader.execute(f"TABLE {view}").description]
            for (view,) in reader.execute(views).fetchall()
        } == {
            view: re.findall(r"`(\w+)`", columns) for view, columns in documented if view.islower()
        }

        reader.execute("SET default_transaction_read_only = off")  # a default is no guard
        for statement in (
            *(f"TABLE {table}" for (table,) in others),
            "TABLE pg_authid",
            "DELETE FROM reporting.samples",
            "UPDATE reporting.alarms SET cleared_at = now()",
            "CREATE TABLE reporting.mine ()",
            "CREATE TABLE public.mine ()",
        ):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                reader.execute(statement)

        for mistake, cause in ((name, "already has"), ('a"b', "letters"), ("public", "letters")):
            with pytest.raises(PitlampError, match=cause):
                sql_readers.add(db, mistake)
        with pytest.raises(PitlampError, match="no reader"):
            sql_readers.remove(db, db.info.user)
        sql_readers.remove(db, name)
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.execute("TABLE reporting.sites")


def expanded(query, variables, start, end):
    """As Grafana's PostgreSQL data source does it."""
    first, last = (f"'{moment:%Y-%m-%dT%H:%M:%SZ}'" for moment in (start, end))
    query = re.sub(r"\$__timeFilter\((\w+)\)", rf"\1 BETWEEN {first} AND {last}", query)
    query = query.replace("$__timeFrom()", first).replace("$__timeTo()", last)
    query = re.sub(r"\$\{(\w+):sqlstring\}", lambda found: f"'{variables[found[1]]}'", query)
    assert "$" not in query
    return query


def test_every_query_of_the_dashboard_finds_what_was_stored(db, database_url, name):
    site = Site(
        db, rules=[rule("High", when="A > 5")], parts=[Part(name="Seal", hours="A", rated=1)]
    )
    site.deliver(
        *(online("unit-1", *each) for each in ((0, 1), (300, 0), (400, 1))),
        sample("A", 1, 2, Quality.GOOD, None, About(unit="bar")),
        *(sample("A", *each) for each in ((200, 4), (500, None, Quality.BAD), (600, 3))),
        *(sample("A", *each) for each in ((3800, 6), (9000, 9))),
    )
    assert life_rounds.count_next_edge(db)
    rollups.catch_up(db, for_seconds=600)
    run_compression_job(db)
    dashboard = json.loads((GRAFANA / "dashboards/pitlamp.json").read_text())
    provisioning = yaml.safe_load((GRAFANA / "provisioning/datasources/pitlamp.yaml").read_text())

    url = make_conninfo(database_url, user=name, password=sql_readers.add(db, name))
    with psycopg.connect(url, autocommit=True) as reader:
        variables = {}

        def run(owner, query):
            assert owner["datasource"]["uid"] == provisioning["datasources"][0]["uid"]
            return reader.execute(expanded(query, variables, at(100), at(9500))).fetchall()

        def panels():
            return {
                panel["title"]: run(target, target["rawSql"])
                for panel in dashboard["panels"]
                for target in panel["targets"]
            }

        for variable in dashboard["templating"]["list"]:
            variables[variable["name"]] = run(variable, variable["query"])[0][1]
        db.execute("UPDATE edges SET current_at = now(), clock_error = 0")
        live = panels()
        db.execute("UPDATE edges SET current_at = %s", [at(9100)])
        silent = panels()

    assert all(live.values())
    assert live["Edges"][0][:3] == ("Pit", "pc", True)
    assert live["Active alarms"][-1][1:5] == ("Pit", "unit-1", "amber", "High")
    assert live["Parts"] == [("unit-1", "Seal", 0, True)]
    assert (live["Assets"][0][2], silent["Assets"][0][2]) == ("online", "unknown")
    assert (live["Readings"][0][1], silent["Readings"][0][1]) == ("9", "not known")
    line = {100: 2, 200: 4, 300: None, 400: 4, 500: None, 600: 3, 3800: 6, 9000: 9, 9100: 9}
    assert silent["Samples"] == [(at(seconds), value) for seconds, value in line.items()]
    assert live["By the hour"] == [(at(2000), 3, 4.5, 6)]
