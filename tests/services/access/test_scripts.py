"""`pitlamp admin`, `pitlamp login` and `pitlamp api`, and the credentials behind them."""

import base64
import hashlib
import json
import time
from uuid import uuid4

import pytest
from joserfc import jwt
from joserfc.jwk import ECKey

from tests.support.people import PASSWORD, refusal
from tests.support.processes import pitlamp


@pytest.fixture
def run(http, database_url, tmp_path):
    env = {
        "PITLAMP_DATABASE_URL": database_url,
        "PITLAMP_PUBLIC_URL": str(http.base_url),
        "XDG_CONFIG_HOME": str(tmp_path),
    }
    return lambda *arguments, **options: pitlamp(
        *arguments, env=env, input=PASSWORD + "\n", **options
    )


def test_from_an_empty_centre_to_a_script_that_works(run, db, tmp_path):
    assert db.execute("TABLE users").fetchall() == []
    first = ["root@example.org", "--role", "manufacturer_admin", "--mac", "3C-22-FB-01-9A-7E"]
    link = run("admin", "user", "add", *first).stdout.strip()

    run("login", link)
    assert (tmp_path / "pitlamp/device.json").stat().st_mode & 0o077 == 0
    site = json.dumps({"name": "Pit", "organisation": "Coal Ltd"})
    assert "--scope admin" in run("api", "/sites", "-d", site, check=False).stderr
    assert "has been used" in run("login", link, check=False).stderr

    run("login", "--scope", "admin")
    assert json.loads(run("api", "/sites", "-d", site).stdout)["name"] == "Pit"
    run("admin", "subscription", "add", "full", "--site", "Pit", "--until", "2999-01-01")
    assert json.loads(run("api", "/sites/1/standing").stdout)["tier"] == "Full"

    run("admin", "device", "revoke", "root@example.org", "3c22fb019a7e")
    assert "revoked" in run("api", "/sites", check=False).stderr
    assert "command line" in run("admin", "audit", "--action", "device.revoked").stdout


def test_the_operators_other_commands(run, people):
    engineer = people.signed_in("service_engineer")
    run("admin", "user", "change", engineer.email, "--site", "Pit")
    assert [site["name"] for site in engineer.get("/sites")] == ["Pit"]

    engineer.password = "another long password"
    engineer.redeem(run("admin", "user", "reset", engineer.email).stdout.strip()).raise_for_status()
    assert engineer.sign_in().is_success

    assert (
        "twelve hex" in run("admin", "device", "add", engineer.email, "12:34", check=False).stderr
    )
    run("admin", "user", "revoke", engineer.email)
    assert "revoked" in run("admin", "user", "list").stdout
    assert "no subscription" in run("admin", "subscription", "list").stdout


class Script:
    """Speaks RFC 9449 without Pitlamp's client."""

    def __init__(self, person, http, *scopes):
        self.key, self.http = person.key, http
        self.token = person.sign_in(script={"scopes": scopes, "expires_in": 600}).json()[
            "access_token"
        ]

    def proof(self, path, key=None, **changes):
        key = key or self.key
        digest = base64.urlsafe_b64encode(hashlib.sha256(self.token.encode()).digest())
        claims = {
            "htm": "GET",
            "htu": f"{self.http.base_url}/api/v1{path}",
            "iat": int(time.time()),
            "jti": uuid4().hex,
            "ath": digest.decode().rstrip("="),
        }
        header = {"typ": "dpop+jwt", "alg": "ES256", "jwk": key.as_dict(private=False)}
        return jwt.encode(header, claims | changes, key)

    def get(self, path, proof=None):
        headers = {"Authorization": f"DPoP {self.token}", "DPoP": proof or self.proof(path)}
        return self.http.get(f"/api/v1{path}", headers=headers)


def test_a_stolen_credential_is_worthless_without_its_key(people, http):
    script = Script(people.enrolled(), http, "read")
    used = script.proof("/sites")
    assert script.get("/sites", used).is_success

    for proof in (
        used,
        "none",
        script.proof("/sites", key=ECKey.generate_key("P-256")),
        script.proof("/tiers"),
        script.proof("/sites", htm="POST"),
        script.proof("/sites", ath="another"),
        script.proof("/sites", iat=int(time.time()) - 3600),
    ):
        assert refusal(script.get("/sites", proof)) == (401, "invalid_dpop_proof")
    for headers in (
        {"Authorization": f"Bearer {script.token}"},
        {"Cookie": f"pitlamp_session={script.token}"},
    ):
        assert http.get("/api/v1/sites", headers=headers).status_code == 401


def test_a_credential_is_held_to_its_scopes_its_users_role_and_its_lifetime(db, people, http):
    person = people.enrolled("manufacturer_admin")
    reader, exporter = Script(person, http, "read"), Script(person, http, "export")
    assert (
        refusal(reader.get("/sites/1/export"))
        == refusal(reader.get("/users"))
        == (403, "scope_required")
    )
    assert exporter.get("/sites/1/export").is_success
    assert refusal(Script(people.enrolled(), http, "admin").get("/users")) == (403, "role_required")

    assert person.sign_in(script={"scopes": ["read"], "expires_in": 91 * 86400}).status_code == 422
    db.execute("UPDATE sessions SET expires_at = expires_at - interval '600 s'")
    assert reader.get("/sites").status_code == 401
