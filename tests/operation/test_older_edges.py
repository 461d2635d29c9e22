"""Version 1 of the protocol, as an edge in the field speaks it.

The requests here are frozen. If a change to the centre fails them, the change is wrong.
"""

import base64
import hashlib
import json
import time
from uuid import uuid4

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

from pitlamp.commands import Call, Poll
from pitlamp.orders import Discover, LiveExchanges, Outcome, Standing
from pitlamp.rotation import Trusted
from pitlamp_edge.config import load_config
from pitlamp_edge.uplink import centre as centre_module
from pitlamp_edge.uplink.centre import RefusedError
from pitlamp_edge.uplink.key_rotation import rotate_key
from pitlamp_services.commissioning import jobs
from pitlamp_services.database import name_the_operator
from pitlamp_services.fleet import enrolment
from tests.support.batches import payload
from tests.support.operating import centres_of, edge_file, run_admin

pytestmark = pytest.mark.deploy

CLOCK = '{"boot_id":"00000000-0000-0000-0000-000000000002","wall":1780000001000000,"monotonic":9}'
CONTENT = (
    '{"epoch":"8b7e0c7e-6f5d-4b8e-9d57-0d7c1f6f3a10","sequence":1,"clock":' + CLOCK + ',"series":['
    '{"asset":"Shearer","point":"Current","about":{"unit":"A","decimals":1},'
    '"steps":[1780000000000000,120000],"values":[230.4,null],"qualities":[0,2]},'
    '{"asset":"Shearer","point":"Mode","steps":[1780000000500000],"values":[null],'
    '"qualities":[0],"texts":["cutting"]}]}'
).encode()
# A Zstandard frame (RFC 8878) that states no size, with one block that is raw and the last.
BATCH = (
    b"PLB\x01"
    + b"\x28\xb5\x2f\xfd\x00\x00"
    + (len(CONTENT) * 8 + 1).to_bytes(3, "little")
    + CONTENT
)
TOKEN_FORM = (
    "grant_type=client_credentials&client_assertion_type="
    "urn%3Aietf%3Aparams%3Aoauth%3Aclient-assertion-type%3Ajwt-bearer&client_assertion="
)


def base64url(content):
    return base64.urlsafe_b64encode(content).decode().rstrip("=")


def assertion(key, client_id, audience):
    now = int(time.time())
    claims = {"iss": client_id, "sub": client_id, "aud": audience, "jti": uuid4().hex}
    claims |= {"iat": now, "exp": now + 60}
    signed = base64url(b'{"alg":"ES256"}') + "." + base64url(json.dumps(claims).encode())
    r, s = utils.decode_dss_signature(key.sign(signed.encode(), ec.ECDSA(hashes.SHA256())))
    return f"{signed}.{base64url(r.to_bytes(32) + s.to_bytes(32))}"


def order_discovery(db, edge_id):
    with db.transaction():
        name_the_operator(db)
        return jobs.add(db, edge_id, Discover()).id


def test_what_version_1_sends_is_still_taken(db, http, edge_id, drain):
    headers = {}

    def post(path, content, kind="application/json"):
        sent = headers | {"Content-Type": kind}
        response = http.post(f"/sync/v1/{path}", content=content, headers=sent)
        return response.status_code, response.json()

    key = ec.generate_private_key(ec.SECP256R1())
    point = key.public_key().public_numbers()
    x, y = base64url(point.x.to_bytes(32)), base64url(point.y.to_bytes(32))
    jwk = f'{{"crv":"P-256","x":"{x}","y":"{y}","kty":"EC"}}'
    _, me = post("enrol", f'{{"token":"{enrolment.issue_token(db, edge_id)}","public_key":{jwk}}}')
    form = TOKEN_FORM + assertion(key, me["client_id"], me["audience"])
    _, grant = post("token", form, "application/x-www-form-urlencoded")
    assert isinstance(grant["expires_in"], int)
    headers["Authorization"] = f"Bearer {grant['access_token']}"

    headers["Pitlamp-Clock"] = CLOCK
    for _ in range(2):
        status, answer = post("batches", BATCH, "application/vnd.pitlamp.batch")
        assert (status, answer["epoch"], answer["sequence"], answer["digest"]) == (
            200,
            "8b7e0c7e-6f5d-4b8e-9d57-0d7c1f6f3a10",
            1,
            hashlib.sha256(BATCH).hexdigest(),
        )
    for spoilt, expected in (
        (BATCH.replace(b"230.4", b"230.5"), (409, "sequence_reused")),
        (BATCH[:30], (400, "malformed_batch")),
    ):
        status, answer = post("batches", spoilt, "application/vnd.pitlamp.batch")
        assert (status, answer["error"]) == expected
        assert answer["error_description"]
    del headers["Pitlamp-Clock"]

    drain()
    stored = db.execute(
        "SELECT name, (extract(epoch FROM time) * 1000000)::bigint AS at, value, quality, text"
        " FROM samples JOIN points ON points.id = point_id ORDER BY time"
    )
    assert stored.fetchall() == [
        ("Current", 1780000000000000, 230.4, 0, None),
        ("Current", 1780000000120000, None, 2, None),
        ("Mode", 1780000000500000, None, 0, "cutting"),
    ]

    job = order_discovery(db, edge_id)
    _, orders = post("orders", '{"running_version":null,"answered_version":0,"error":null}')
    assert (orders["job"]["id"], orders["job"]["task"]["kind"]) == (job, "discover")
    assert post(f"jobs/{job}/outcome", '{"error":"no archive"}')[1]["received"] is True
    assert jobs.get(db, job).error == "no archive"
    assert post("monitor", "{}")[1]["is_watched"] is False


def with_novelties(value):
    if isinstance(value, list):
        return list(map(with_novelties, value))
    if isinstance(value, dict):
        return {k: with_novelties(v) for k, v in value.items()} | {"from_2040": {"a": [1]}}
    return value


def test_an_edge_ignores_unknown_fields_in_every_answer(
    db, database_url, http, edge_id, tmp_path, monkeypatch
):
    answered, post = set(), centre_module.httpx2.Client.post
    command = {"id": str(uuid4()), "actor": "a", "seconds_left": 5, "from_2040": 1}

    def from_a_later_centre(client, path, **request):
        response = post(client, path, **request)
        body = with_novelties(response.json())
        if path.endswith("commands"):
            tasks = ({"kind": "logs"}, {"kind": "logs", "only_if": "it rains"})
            body["commands"] = [command | {"task": task} for task in tasks]
        answered.add(path)
        return centre_module.httpx2.Response(response.status_code, json=body)

    monkeypatch.setattr(centre_module.httpx2.Client, "post", from_a_later_centre)
    token = enrolment.issue_token(db, edge_id)
    file = edge_file(tmp_path, {"url": str(http.base_url), "enrolment_token": token})
    (centre,) = centres_of(file)

    assert centre.send(payload([])).sequence == 1
    centre.send_current(payload([]))
    with pytest.raises(RefusedError, match="malformed_batch"):
        centre.send(b"nonsense")
    job = order_discovery(db, edge_id)
    standing = Standing(running_version=None, answered_version=0)
    assert centre.orders(standing).job.task == Discover()
    centre.send_job_part(job, 0, payload([]))
    centre.report_outcome(job, Outcome(error="no archive"))
    (tmp_path / "site.yaml").write_text("version: 1\nassets: []\n")
    run_admin(database_url, "config", "push", tmp_path / "site.yaml", "--site", "Pit")
    assert centre.orders(standing).configuration.version == 1
    assert not centre.show(LiveExchanges()).is_watched
    assert centre.trust_changes(Trusted(fingerprints=[])).add == []
    rotate_key(load_config(file), print)

    # The exception: an unknown field in a command's task may be a condition, so it is refused.
    plain, conditional = centres_of(file)[0].commands(Call(poll=Poll(run=uuid4())))[0].commands
    assert plain.task.kind == "logs"
    assert isinstance(conditional, centre_module.UnreadableCommand)

    names = {path.split("/")[3] for path in answered}
    assert names == {
        *("enrol", "token", "batches", "current", "orders", "jobs"),
        *("monitor", "commands", "trust", "key"),
    }
