import time

import pytest
from joserfc import jwt
from joserfc.jwk import ECKey, OctKey

from pitlamp_services.fleet import enrolment, registry
from tests.support.batches import HandEdge, payload
from tests.support.people import refusal


def test_a_token_enrols_one_key_only(db, http, edge_id):
    token, first = enrolment.issue_token(db, edge_id), HandEdge(http)
    assert first.enrol(token).is_success
    assert refusal(HandEdge(http).enrol(token)) == (401, "invalid_enrolment_token")
    assert first.enrol(token).is_success, "its first answer may have been lost"


def test_a_token_expires(db, http, edge_id):
    token = enrolment.issue_token(db, edge_id)
    db.execute("UPDATE edge_enrolment_tokens SET expires_at = now()")
    assert refusal(HandEdge(http).enrol(token)) == (401, "invalid_enrolment_token")


@pytest.mark.parametrize(
    "key",
    [
        {},
        {"kty": "oct", "k": "AAAA"},
        {"kty": "EC", "crv": "P-256", "x": "AAAA", "y": "AAAA"},
        {"kty": "EC", "crv": "P-256", "x": "é"},
        ECKey.generate_key("P-256").as_dict(private=True),
    ],
    ids=["empty", "symmetric", "off the curve", "incomplete", "private"],
)
def test_a_bad_key_does_not_use_up_the_token(db, http, edge_id, key):
    token = enrolment.issue_token(db, edge_id)
    response = http.post("/sync/v1/enrol", json={"token": token, "public_key": key})
    assert refusal(response) == (400, "invalid_key")
    assert HandEdge(http).enrol(token).is_success


def test_an_assertion_works_once(edge):
    assertion = edge.assertion()
    assert edge.sign_in(assertion).json()["expires_in"] == 600
    assert refusal(edge.sign_in(assertion)) == (401, "invalid_client")


def test_bad_assertions_are_refused(edge):
    now = int(time.time())
    claims = jwt.decode(edge.assertion(), edge.key).claims
    for assertion in [
        edge.assertion(key=ECKey.generate_key("P-256")),
        edge.assertion(aud="urn:another-centre"),
        edge.assertion(exp=now - 600),
        edge.assertion(exp=now + 3600),
        edge.assertion(exp="soon"),
        edge.assertion(exp=float("nan")),
        edge.assertion(sub="nobody", iss="nobody"),
        jwt.encode({"alg": "HS256"}, claims, OctKey.import_key(edge.key.as_dict()["x"])),
        "not.a.jwt",
        "W10.W10.W10",
        f"{edge.assertion().split('.')[0]}.{'W1tb' * 7000}.W10",
    ]:
        assert refusal(edge.sign_in(assertion)) == (401, "invalid_client"), assertion


def test_an_access_token_expires(db, edge):
    db.execute("UPDATE edge_access_tokens SET expires_at = now()")
    assert refusal(edge.post(payload([]))) == (401, "invalid_token")


def test_a_batch_needs_a_token(http):
    assert refusal(http.post("/sync/v1/batches", content=payload([]))) == (401, "invalid_token")


def test_revoking_takes_effect_at_once_and_the_key_stays_out(db, http, edge, edge_id):
    enrolment.revoke(db, edge_id)
    assert refusal(edge.post(payload([]))) == (401, "invalid_token")
    assert refusal(edge.sign_in()) == (401, "invalid_client")

    token = enrolment.issue_token(db, edge_id)
    assert refusal(edge.enrol(token)) == (409, "key_not_usable")
    assert HandEdge(http).enrol(token).is_success


def test_a_replacement_shuts_out_the_old_key(db, http, edge, edge_id):
    token = enrolment.issue_token(db, edge_id)
    assert edge.post(payload([])).is_success
    assert HandEdge(http).enrol(token).json() == edge.identity
    assert refusal(edge.post(payload([]))) == (401, "invalid_token")


def test_one_key_cannot_be_two_edges(db, edge):
    other = registry.ensure_edge(db, registry.ensure_site(db, "Other Ltd", "Quarry"), "pc")
    assert refusal(edge.enrol(enrolment.issue_token(db, other.id))) == (409, "key_not_usable")
