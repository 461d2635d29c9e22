import socket
import ssl
import threading
import time

import pytest
from cryptography import x509

from pitlamp.errors import PitlampError
from pitlamp_edge.agent import Agent
from pitlamp_edge.config import load_config
from pitlamp_edge.uplink import trust_keeper
from pitlamp_edge.uplink.centre import UplinkError
from pitlamp_edge.uplink.trust_keeper import follow_authorities
from pitlamp_services.fleet import enrolment
from pitlamp_services.onsite.calling import found_portal
from pitlamp_services.settings import Settings
from pitlamp_services.tls import authorities, server_tls
from pitlamp_services.tls.certificates import Authority
from tests.support.batches import payload
from tests.support.operating import centres_of, edge_file, run_admin
from tests.support.serving import serving
from tests.support.waiting import eventually

pytestmark = pytest.mark.deploy


def shown_by(server, authority, name="127.0.0.1"):
    """The serial number of a certificate that OpenSSL accepts under its strict rules."""
    context = ssl.create_default_context(cadata=authority)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    plain = socket.create_connection(("127.0.0.1", server.port))
    with context.wrap_socket(plain, server_hostname=name) as tls:
        return x509.load_der_x509_certificate(tls.getpeercert(True)).serial_number


def test_the_authority_changes_and_no_edge_is_locked_out(
    db, database_url, edge_id, waker, tmp_path
):
    def ca(*arguments):
        return run_admin(database_url, "ca", *arguments).stdout

    def edge_asks():
        follow_authorities(load_config(file).uplinks[0], lambda _: centres_of(file)[0])

    def connects():
        running._http._transport._pool.close()  # so that it must shake hands again
        return all(centre.send(payload([])) for centre in (running, *centres_of(file)))

    with serving(database_url, waker, tls=True) as server:
        (tmp_path / "ca.pem").write_text(old := ca())
        token = enrolment.issue_token(db, edge_id)
        file = edge_file(
            tmp_path, {"url": server.url, "ca_file": "ca.pem", "enrolment_token": token}
        )
        (running,) = centres_of(file)
        assert connects()
        for early, cause in (("switch", "no next"), ("retire", "no former")):
            with pytest.raises(PitlampError, match=cause):
                ca(early)

        edge_asks()
        ca("prepare")
        new = ca().removeprefix(old)
        assert "Waiting for pc at Pit" in ca("status")
        with pytest.raises(PitlampError, match=r"locked out.*pc at Pit"):
            ca("switch")
        server.tls.refresh()
        assert shown_by(server, old)

        edge_asks()
        assert "Every edge is ready" in ca("status")
        ca("switch")
        ca("retire")
        edge_asks()  # too early: the server still shows the old one's certificate
        assert connects()

        server.tls.refresh()
        assert shown_by(server, new)
        assert connects()
        edge_asks()
        assert list(running.trust.certificates().values()) == [ssl.PEM_cert_to_DER_cert(new)]
        assert ca() == new
        assert db.execute("SELECT count(private_key) FROM tls_authorities").fetchone() == (1,)
        assert connects()

        (tmp_path / "ca.pem").write_text(Authority.new().pem)  # the edge's owner has the last word
        with pytest.raises(UplinkError, match="CERTIFICATE_VERIFY_FAILED"):
            connects()


def test_an_agent_asks_by_itself_once_it_is_enrolled(db, http, edge_id, tmp_path, monkeypatch):
    monkeypatch.setattr(trust_keeper, "_ENROLMENT_SECONDS", 0.01)
    uplink = {"url": str(http.base_url), "enrolment_token": enrolment.issue_token(db, edge_id)}
    stop = threading.Event()
    agent = threading.Thread(target=Agent(load_config(edge_file(tmp_path, uplink)), stop).run)
    agent.start()
    try:
        assert eventually(lambda: db.execute("TABLE edge_trust").fetchall()) == [(edge_id, [])]
    finally:
        stop.set()
        agent.join()


def test_a_server_renews_its_own_certificate(database_url, waker, monkeypatch):
    with serving(database_url, waker, tls=True) as server:
        authority = run_admin(database_url, "ca").stdout
        first = shown_by(server, authority)
        server.tls.refresh()
        assert shown_by(server, authority) == first

        later = time.time() + 401 * 86400
        with monkeypatch.context() as patch:
            patch.setattr(server_tls.time, "time", lambda: later)
            server.tls.refresh()
        assert shown_by(server, authority) == shown_by(server, authority, "localhost") != first


def test_an_authority_for_some_names_stays_within_them(database_url, waker, tmp_path):
    authority = Authority.new(only_for=["127.0.0.1", "portal.example"])
    (tmp_path / "tls").mkdir()
    (tmp_path / "tls/authority.pem").write_text(authority.key_pem + authority.pem)
    with serving(database_url, waker, Settings(data_dir=tmp_path), tls=True) as server:
        assert shown_by(server, authority.pem) == shown_by(server, authority.pem, "portal.example")
        with pytest.raises(ssl.SSLCertVerificationError):
            shown_by(server, authority.pem, "localhost")


def test_a_sites_portal_gets_a_limited_authority(db):
    found_portal(db)
    authorities.ensure(db, Settings())
    assert "localhost" in authorities.signing(db).only_for


def test_renewed_files_are_taken_up_once_they_match(tmp_path, monkeypatch, caplog):
    authority, certificate, key = Authority.new(), tmp_path / "cert.pem", tmp_path / "key.pem"
    first, second = (authority.issue(["localhost"]) for _ in range(2))
    for path in (certificate, key):
        path.write_bytes(first)
    monkeypatch.setattr(server_tls, "_LOOK_SECONDS", 0.01)

    def shown():
        up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
        trusting = ssl.create_default_context(cadata=authority.pem)
        client = trusting.wrap_bio(down, up, server_hostname="localhost")
        server = context.wrap_bio(up, down, server_side=True)
        for side in (client, server):
            with pytest.raises(ssl.SSLWantReadError):
                side.do_handshake()
        client.do_handshake()
        return ssl.DER_cert_to_PEM_cert(client.getpeercert(True)).encode()

    with server_tls.kept_fresh(Settings(tls_cert=certificate, tls_key=key), None) as context:
        certificate.write_bytes(second)
        eventually(lambda: "keeps its present certificate" in caplog.text)
        assert shown() in first
        key.write_bytes(second)
        eventually(lambda: shown() in second)
