"""Join codes, what `join` does to a file, and joining through a proxy."""

import os
import socket
import subprocess
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from pitlamp.errors import PitlampError
from pitlamp.join_code import JoinCode
from pitlamp_edge.config import load_config
from pitlamp_edge.vpn import joining
from pitlamp_edge.vpn.joining import Choices
from pitlamp_services.fleet import enrolment, registry
from pitlamp_services.fleet.join_codes import join_code
from pitlamp_services.settings import Settings
from pitlamp_services.tls.certificates import Authority
from tests.support import needs
from tests.support.frames import read
from tests.support.ports import reserved_port
from tests.support.processes import PITLAMP, pitlamp
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy

HTTPS_ALONE = Choices(vpn=False)
SOURCES = "sources:\n  - port: /dev/ttyUSB0  # the shearer's bus\n"
LOCAL = "name: local, url: 'http://localhost:1'"
FILES = {
    "no uplinks": f"# Förderband\nversion: 1\n{SOURCES}# the end",
    "an empty key": f"version: 1\nuplinks:  # later\n{SOURCES}",
    "an empty list": f"version: 1\nuplinks: []\n{SOURCES}",
    "another uplink": f"version: 1\nuplinks:\n- {{{LOCAL}}}  # first\n\n# buses\n{SOURCES}",
    "a list in flow": f"version: 1\nuplinks: [{{{LOCAL}}},]\n{SOURCES}",
    "its uplink": f"---\nversion: 1\n{SOURCES}uplinks:\n  -   url: URL  # ours\n"
    "      enrolment_token: old\n      thrifty: true\n...\n",
    "JSON": '{"version": 1, "sources": [{"port": "/dev/ttyUSB0"}]}',
}


@pytest.fixture
def code(db, http, edge_id):
    return JoinCode(url=str(http.base_url), token=enrolment.issue_token(db, edge_id))


def test_a_code_survives_wrapping_and_names_any_damage():
    code = JoinCode(url="https://example.org", token="enrol_x")
    text = code.encode()
    assert JoinCode.decode(f' "{text[:30]}\r\n  {text[30:]}"\n') == code
    for cut in range(len("pitlamp1_"), len(text)):
        with pytest.raises(PitlampError, match="cut short or mistyped"):
            JoinCode.decode(text[:cut] + text[cut + 1 :])
    for wrong, cause in (("enrol_x", "not a join code"), ("pitlamp2_AA", "version 2: update")):
        with pytest.raises(PitlampError, match=cause):
            JoinCode.decode(wrong)


def test_the_api_gives_a_code_and_never_an_authoritys_key(db, admin, http, tmp_path):
    added = admin.send("POST", f"/sites/{admin.get('/sites')[0]['id']}/edges", name="pc")
    assert JoinCode.decode(added["join_code"]) == JoinCode(
        url=str(http.base_url), token=added["enrolment_token"]
    )
    authority = Authority.new()
    (tmp_path / "authority.pem").write_text(authority.key_pem + authority.pem)
    settings = Settings(public_ca_file=tmp_path / "authority.pem")
    assert JoinCode.decode(join_code(db, settings, "https://a", "t")).authority == authority.pem


def test_a_file_is_completed_and_loses_nothing(code, tmp_path, subtests):
    file = tmp_path / "edge.yaml"
    saved_as = (("utf-8", "", "\n"), ("utf-8", "\ufeff", "\r\n"), ("utf-16-be", "\ufeff", "\r\n"))
    for (name, text), (encoding, mark, newline) in zip(FILES.items(), saved_as * 3, strict=False):
        with subtests.test(name):
            text = text.replace("URL", code.url).replace("\n", newline)
            file.write_bytes((mark + text).encode(encoding))
            file.chmod(0o640)
            joining.enrol(code, file, HTTPS_ALONE)

            written = file.read_bytes()
            remaining = iter(written.decode(encoding))
            assert all(each in remaining for each in mark + text.replace("old", ""))
            assert written.decode(encoding).count("\n") == written.decode(encoding).count(newline)
            *others, ours = load_config(file).uplinks
            assert [each.name for each in others] == ["local"] * ("name: local" in text)
            assert ours.enrolment_token.get_secret_value() == code.token
            assert ours.thrifty == ("thrifty" in text)
            assert file.stat().st_mode & 0o777 == 0o640

            joining.enrol(code, file, HTTPS_ALONE)
            assert file.read_bytes() == written


def test_a_refusal_leaves_the_file_alone(code, tmp_path):
    file = tmp_path / "edge.yaml"
    shared = f"version: 1\nuplinks:\n- {{url: '{code.url}', vpn: &no false}}\nlocal_only: *no\n"
    for text, given, choices, cause in (
        ("version: 1\n", code.model_copy(update={"token": "x"}), HTTPS_ALONE, "unknown, used"),
        ("version: 1\nuplinks: [{url: 'https://b'}]", code, HTTPS_ALONE, "--uplink centre"),
        ("version: 1\nuplinks: [", code, HTTPS_ALONE, "not valid YAML"),
        (f"version: 1\n{SOURCES}", code, Choices(port="/dev/ttyS0"), "sources already"),
        ("version: 1\ndata_dir: a", code, Choices(data_dir=tmp_path / "b"), "leave out --data-dir"),
        ("version: 1\n", code, Choices(proxy="squid:3128"), "proxy"),
        (shared, code, Choices(), "anchors"),
    ):
        file.write_text(text)
        with pytest.raises(PitlampError, match=cause):
            joining.enrol(given, file, choices)
        assert file.read_text() == text


def test_an_interrupted_join_is_finished_by_the_next(code, db, tmp_path):
    file, choices = tmp_path / "edge.yaml", replace(HTTPS_ALONE, port="/dev/ttyS0")
    data_dir = joining.enrol(code, file, choices).data_dir
    whole = file.read_text()
    assert file.stat().st_mode & 0o777 == 0o600
    for unwritten in ([file], [file, data_dir / "enrolment-centre.json"]):
        for path in unwritten:
            path.unlink()
        file.with_name("edge.yaml.joining").write_text("vers")
        joining.enrol(code, file, choices)
        assert file.read_text() == whole
    assert db.execute("SELECT FROM edge_keys").rowcount == 1


def test_what_root_writes_is_the_agents(code):
    if os.geteuid() != 0:
        pytest.skip("only root can act as another user")
    with TemporaryDirectory() as name:
        folder = Path(name)
        os.chown(folder, 4321, 4321)
        subprocess.run(
            [PITLAMP, "edge", "join", code.encode(), folder / "edge.yaml", "--no-vpn"], check=True
        )
        assert {path.stat().st_uid for path in folder.rglob("*")} == {4321}
        assert (folder / "pitlamp-edge" / "edge-key.pem").exists()


@pytest.fixture
def proxy(tmp_path):
    """tinyproxy on loopback. Gives its address, and its log."""
    reservation, port = reserved_port()
    settings, log = tmp_path / "tinyproxy.conf", tmp_path / "tinyproxy.log"
    settings.write_text(
        f'Listen 127.0.0.1\nPort {port}\nBasicAuth pit s3cret\nLogFile "{log}"\nLogLevel Connect\n'
    )

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with reservation, subprocess.Popen([needs.tool("tinyproxy"), "-d", "-c", settings]) as process:
        try:
            eventually(is_listening)
            yield f"127.0.0.1:{port}", log
        finally:
            process.kill()


def test_https_alone_through_a_proxy(db, database_url, drain, proxy, services, wire, tmp_path):
    address, proxy_log = proxy
    authority, file = Authority.new(), tmp_path / "edge.yaml"
    (tmp_path / "ca.pem").write_text(authority.pem)
    (tmp_path / "server.pem").write_bytes(authority.issue(["127.0.0.1"]))
    env = {"PITLAMP_DATA_DIR": str(tmp_path / "centre"), "PITLAMP_DATABASE_URL": database_url}
    env["PITLAMP_PUBLIC_CA_FILE"] = str(tmp_path / "ca.pem")
    tls = {"PITLAMP_TLS_CERT": str(tmp_path / "server.pem")}
    url = services.start("serve", "--port", 0, env=env | tls).says(r"serving on (\S+)")[1]
    registry.ensure_site(db, "Coal Ltd", "Pit")

    added = pitlamp("admin", "edge", "add", "pc", "--site", "Pit", "--url", url, env=env)
    text = added.stderr.split("pitlamp edge join ")[1].split()[0]
    code = JoinCode.decode(text)
    assert added.stdout == f"{code.token}\n"

    choices = replace(HTTPS_ALONE, proxy=f"http://pit:s3cret@{address}")
    impostor = code.model_copy(update={"authority": Authority.new().pem})
    with pytest.raises(PitlampError, match="CERTIFICATE_VERIFY_FAILED"):
        joining.enrol(impostor, file, choices)
    with pytest.raises(PitlampError, match=r"40[17]"):
        joining.enrol(code, file, replace(choices, proxy=f"http://pit:wrong@{address}"))

    file.write_text("version: 1\narchive: {min_free_percent: 0}\n")
    options = ("--no-vpn", "--proxy", choices.proxy, "--port", wire.link)
    pitlamp("edge", "join", "-", file, *options, input=text)
    connects = proxy_log.read_text().count(f"CONNECT {url.removeprefix('https://')}")

    services.start("edge", "run", file).says("listening")
    wire.send(read(1, 0, [1234]))
    eventually(lambda: drain() or db.execute("SELECT FROM samples WHERE value = 1234").rowcount)
    assert proxy_log.read_text().count("CONNECT 127.0.0.1") > connects > 0
