"""infra/setup, up to where it hands over to compose."""

import os
import shutil
import stat
import subprocess

import pytest
from cryptography import x509
from psycopg.conninfo import conninfo_to_dict

from pitlamp.errors import PitlampError
from pitlamp_services.tls.admin import issue_for_proxy
from tests.support.needs import ROOT

pytestmark = pytest.mark.deploy


class Folder:
    def __init__(self, path):
        self.path = path
        (path / "infra").mkdir(parents=True)
        shutil.copy(ROOT / "infra/setup", path / "infra")

    def setup(self, *arguments):
        command = [self.path / "infra/setup", *arguments]
        environment = os.environ | {"COMPOSE": "echo"}
        return subprocess.run(command, env=environment, capture_output=True, text=True, input="")

    @property
    def secrets(self):
        files = (self.path / "secrets").iterdir()
        return {file.name: file.read_text().strip() for file in files if file.is_file()}

    @property
    def settings(self):
        return dict(line.split("=", 1) for line in (self.path / ".env").read_text().splitlines())


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "with a space")


def test_secrets_are_private_agree_and_differ_between_installs(folder, tmp_path):
    other = Folder(tmp_path / "other")
    for each in (folder, other):
        assert each.setup("central", "example.org").stdout.startswith("--profile central up ")

    secrets = folder.secrets
    assert len(secrets) == 4 and not set(secrets.values()) & set(other.secrets.values())
    assert len(secrets["database_password"]) == 64
    assert conninfo_to_dict(secrets["database_url"])["password"] == secrets["database_password"]
    assert secrets["broker_url"] == f"redis://:{secrets['broker_config'].split()[-1]}@broker/0"
    assert stat.S_IMODE((folder.path / "secrets").stat().st_mode) == 0o700
    assert stat.S_IMODE((folder.path / ".env").stat().st_mode) == 0o600


def test_a_second_run_keeps_secrets_and_settings_and_mends_what_is_missing(folder):
    folder.setup("central", "old.example.org:8443")
    assert folder.settings["PITLAMP_PUBLIC_URL"] == "https://old.example.org:8443"
    secrets = folder.secrets
    (folder.path / "secrets/broker_url").unlink()
    with (folder.path / ".env").open("a") as settings:
        settings.write("WORKERS=5")

    folder.setup("central", "new.example.org:443", "acme")
    folder.setup("central", "new.example.org")
    assert folder.secrets == secrets
    assert folder.settings == {
        "COMPOSE_PROFILES": "central",
        "HTTPS_PORT": "443",
        "PITLAMP_HOST": "new.example.org",
        "PITLAMP_PUBLIC_CA_FILE": "",
        "PITLAMP_PUBLIC_URL": "https://new.example.org",
        "PITLAMP_TLS": "acme",
        "WORKERS": "5",
    }
    assert "set up for central" in folder.setup("demo").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "Usage"),
        (["centre", "example.org"], "Usage"),
        (["edge"], "Usage"),
        (["central", "example.org", "none"], "Usage"),
        (["central", "https://example.org"], "not a name"),
        (["central", "example.org\nA=1"], "not a name"),
        (["central", ""], "not a name"),
        (["central", "example.org:"], "not a name"),
        (["central", "example.org:70000"], "no port 70000"),
        (["central", "example.org:8443", "acme"], "needs port 443"),
        (["central", "example.org", "files"], "cert.pem is missing"),
    ],
)
def test_a_mistake_is_named_and_starts_nothing(folder, arguments, cause):
    done = folder.setup(*arguments)
    assert done.returncode and cause in done.stderr
    assert not done.stdout and not (folder.path / ".env").exists()


def test_a_proxy_gets_a_certificate_not_the_authoritys_key(tmp_path, monkeypatch, database_url):
    monkeypatch.setenv("PITLAMP_DATABASE_URL", database_url)
    data, proxy = tmp_path / "data", tmp_path / "proxy"
    with pytest.raises(PitlampError, match="PITLAMP_PUBLIC_URL"):
        issue_for_proxy(proxy, data)
    monkeypatch.setenv("PITLAMP_PUBLIC_URL", "https://example.org:8443")
    with pytest.raises(PitlampError, match="authority's key"):
        issue_for_proxy(data / "tls", data)

    issue_for_proxy(proxy, data)
    authority, server = ((proxy / name).read_bytes() for name in ("authority.pem", "server.pem"))
    assert b"PRIVATE KEY" in server and b"PRIVATE KEY" not in authority
    certificate = x509.load_pem_x509_certificate(server)
    certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(authority))
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert list(names) == [x509.DNSName("example.org")]
