"""Leases, the forwarder as compose has it, and silence. None of this needs an interface."""

import asyncio
import base64
import ssl
from datetime import UTC, datetime

import httpx2
import pytest
from cryptography import x509
from hypothesis import given
from hypothesis import strategies as st

from pitlamp.errors import PitlampError
from pitlamp.vpn import Silence, new_private_key, public_key_of
from pitlamp_services.fleet import enrolment, registry
from pitlamp_services.settings import Settings
from pitlamp_services.vpn import identity, leases
from pitlamp_services.vpn.forwarder import Forwarder
from pitlamp_services.vpn.settings import VpnSettings, load_vpn_settings
from tests.support.batches import HandEdge
from tests.support.people import refusal

pytestmark = pytest.mark.deploy


@pytest.fixture
def settings():
    return Settings(trusted_proxies="127.0.0.1")


def new_key():
    return public_key_of(new_private_key())


def lease_for(edge, key):
    headers = {"Authorization": f"Bearer {edge.sign_in().json()['access_token']}"}
    return edge.http.post("/sync/v1/vpn", json={"public_key": key}, headers=headers)


def enrolled(db, http, name):
    edge, place = HandEdge(http), registry.ensure_edge(db, registry.site_named(db, "Pit"), name)
    edge.enrol(enrolment.issue_token(db, place.id)).raise_for_status()
    return edge


def test_addresses_follow_enrolment_and_the_pool(db, http, edge):
    def publish(pool):
        identity.publish(db, VpnSettings(endpoint="[2001:db8::1]:7", pool=pool))

    def peers():
        return [(str(each.address), each.public_key) for each in leases.holders(db)]

    first, second, third = new_key(), new_key(), new_key()
    assert refusal(lease_for(edge, first)) == (409, "no_vpn")
    publish("10.5.0.0/30")
    lease = lease_for(edge, first).json()
    assert (lease["address"], lease["centre_address"]) == ("10.5.0.2", "10.5.0.1")
    assert (lease["endpoint_host"], lease["endpoint_port"]) == ("2001:db8::1", 7)
    certificate = x509.load_pem_x509_certificate(lease["certificate"].encode())
    assert certificate.not_valid_before_utc < datetime.fromtimestamp(0, UTC)
    publish("10.5.0.0/30")
    assert lease_for(edge, first).json() == lease, "a restart keeps the keys"

    other = enrolled(db, http, "other")
    assert refusal(lease_for(other, second)) == (409, "pool_full")
    for taken in (first, lease["centre_key"]):
        assert refusal(lease_for(other, taken)) == (409, "key_not_usable")
    for unusable in (base64.b64encode(bytes(32)).decode(), f"{second}\n[Peer]", ""):
        assert lease_for(other, unusable).status_code == 422
    publish("10.6.0.0/16")
    lease_for(other, second).raise_for_status()
    assert peers() == [("10.6.0.2", first), ("10.6.0.3", second)]

    replacement = enrolled(db, http, "pc")
    assert peers() == [("10.6.0.3", second)]
    lease_for(replacement, third).raise_for_status()
    db.execute("UPDATE vpn_peers SET place = 100000 WHERE public_key = %s", [second])
    assert peers() == [("10.6.0.2", third)]
    publish(VpnSettings().pool)
    assert peers() == [("198.18.0.2", third), ("198.19.134.161", second)]


def test_behind_a_proxy_the_api_learns_the_edges_own_address(db, http, edge_id):
    request = {
        "token": enrolment.issue_token(db, edge_id),
        "public_key": HandEdge(http).key.as_dict(private=False),
    }

    async def enrol():
        forwarder = Forwarder(str(http.base_url), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        transport = httpx2.ASGITransport(forwarder, client=("198.18.0.9", 1))
        async with httpx2.AsyncClient(transport=transport, base_url="https://tunnel") as client:
            claim = {"X-Forwarded-For": "192.0.2.66"}
            response = await client.post("/sync/v1/enrol", json=request, headers=claim)
        await forwarder.close()
        return response

    assert asyncio.run(enrol()).is_success
    entry = db.execute("SELECT address FROM audit_log WHERE action = 'edge.enrolled'").fetchone()
    assert entry.address == "198.18.0.9"


@pytest.mark.parametrize(
    ("name", "value"),
    [("POOL", "10.0.0.0/31"), ("ENDPOINT", "udp://a"), ("ENDPOINT", "a:x"), ("INTERFACE", "a b")],
)
def test_a_bad_setting_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"PITLAMP_VPN_{name}", value)
    with pytest.raises(PitlampError, match=f"PITLAMP_VPN_{name}"):
        load_vpn_settings("https://example.org")


def test_a_public_key_is_that_of_rfc_7748():
    private = bytes.fromhex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a")
    public = base64.b64decode(public_key_of(base64.b64encode(private).decode()))
    assert public.hex() == "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"


@given(st.lists(st.booleans(), max_size=30))
def test_silence_is_every_third_quiet_round_in_a_row(hears):
    silence, received, quiet_rounds = Silence(25), 0, 0
    assert not silence.among({"edge": received}, 0)
    for number, is_heard in enumerate(hears, start=1):
        received += is_heard
        quiet_rounds = 0 if is_heard else quiet_rounds + 1
        named = silence.among({"edge": received}, 25 * number)
        assert bool(named) == (quiet_rounds > 0 and quiet_rounds % 3 == 0)
