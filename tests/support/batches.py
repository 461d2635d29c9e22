"""Batches, and a hand-driven edge that delivers them."""

import json
import time
from uuid import UUID, uuid4

import zstandard
from joserfc import jwt
from joserfc.jwk import ECKey

from pitlamp import batch
from pitlamp.batch import Batch, ClockReading
from pitlamp.model import Sample
from pitlamp_services.ingest import continuity, inbox
from pitlamp_services.ingest.delivery import Delivery

EPOCH = UUID(int=1)
BOOT = UUID(int=2)
NOON = 1_780_000_000_000_000
CLOCK = ClockReading(boot_id=BOOT, wall=NOON, monotonic=5_000_000)


def sample(point, seconds, value, *rest, asset="unit-1"):
    return Sample(asset, point, NOON + int(seconds * 1_000_000), value, *rest)


def payload(samples, sequence=1, clock=CLOCK):
    series = batch.to_series(samples)
    return batch.encode(Batch(epoch=EPOCH, sequence=sequence, clock=clock, series=series))


def written_by_hand(series=None, **changes):
    """As docs/formats.md describes it, without Pitlamp's encoder."""
    one = {"asset": "a", "point": "p", "steps": [NOON, 5], "values": [1, 2.5], "qualities": [0, 0]}
    content = {
        "epoch": str(EPOCH),
        "sequence": 1,
        "clock": {"boot_id": str(BOOT), "wall": NOON, "monotonic": 5},
        "series": [one | (series or {})],
    }
    return b"PLB\x01" + zstandard.compress(json.dumps(content | changes).encode())


class HandEdge:
    def __init__(self, http, key=None):
        self.http = http
        self.key = key or ECKey.generate_key("P-256")
        self.sequence = 0

    def enrol(self, token):
        request = {"token": token, "public_key": self.key.as_dict(private=False)}
        response = self.http.post("/sync/v1/enrol", json=request)
        if response.is_success:
            self.identity = response.json()
        return response

    def assertion(self, key=None, **changes):
        client = self.identity["client_id"]
        claims = {
            "iss": client,
            "sub": client,
            "aud": self.identity["audience"],
            "exp": int(time.time()) + 120,
            "jti": uuid4().hex,
        }
        return jwt.encode({"alg": "ES256"}, claims | changes, key or self.key)

    def sign_in(self, assertion=None):
        form = {
            "grant_type": "client_credentials",
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": assertion or self.assertion(),
        }
        response = self.http.post("/sync/v1/token", data=form)
        if response.is_success:
            self.token = response.json()["access_token"]
        return response

    def post(self, content, sent=CLOCK):
        headers = {"Authorization": f"Bearer {self.token}", "Pitlamp-Clock": sent.model_dump_json()}
        return self.http.post("/sync/v1/batches", content=content, headers=headers)

    def deliver(self, *samples, sent=CLOCK):
        self.sequence += 1
        response = self.post(payload(samples, self.sequence), sent)
        assert response.is_success, response.text


def received(db, edge_id, content, clock):
    """Puts a batch in the inbox without a server. Gives its id there."""
    delivery = Delivery(edge_id, content, clock)
    with db.transaction():  # as the server does, so that both go by one now()
        assert not inbox.add(db, [delivery])
        continuity.advance(db, [delivery])
    query = "SELECT id FROM inbox WHERE (edge_id, digest) = (%s, %s)"
    return db.execute(query, [edge_id, delivery.digest]).fetchone()[0]
