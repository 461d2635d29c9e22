"""How an edge changes its key, and follows a change of the centre's certificate authority."""

from typing import Annotated

from pydantic import BaseModel, Field

KEY_PATH = "/sync/v1/key"
TRUST_PATH = "/sync/v1/trust"

MOST_TRUSTED = 500

Fingerprint = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
"""A certificate's SHA-256."""


class KeyChange(BaseModel):
    """Both keys sign `change_statement`, each as a compact JWS, so a stolen token is not enough."""

    public_key: dict[str, str]
    by_old_key: str
    by_new_key: str


def change_statement(audience: str, new_thumbprint: str) -> bytes:
    return f"pitlamp key change 1 {audience} {new_thumbprint}".encode()


class Trusted(BaseModel):
    fingerprints: Annotated[list[Fingerprint], Field(max_length=MOST_TRUSTED)]
    """Empty if the edge reaches this centre without a `ca_file`."""


class TrustChanges(BaseModel):
    add: list[str] = Field([], description="Certificates in PEM.")
    remove: list[Fingerprint] = []
