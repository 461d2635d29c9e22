"""Certificate authorities that all servers share, and what is kept of replaced keys."""

from alembic import op

revision = "0017"
down_revision = "0016"

ROTATION = """
CREATE TABLE tls_authorities (
    fingerprint text PRIMARY KEY,
    state text NOT NULL CHECK (state IN ('next', 'signing', 'former', 'retired')),
    certificate text NOT NULL,
    private_key text CHECK ((private_key IS NOT NULL) = (state IN ('next', 'signing'))),
    has_served boolean NOT NULL DEFAULT false,  -- join codes name the authorities once one has
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX ON tls_authorities (state) WHERE state IN ('next', 'signing');
CREATE TABLE edge_trust (
    edge_id integer PRIMARY KEY REFERENCES edges,
    fingerprints text[] NOT NULL
);
CREATE TABLE former_evidence_keys (
    thumbprint text PRIMARY KEY,
    public_key jsonb NOT NULL,
    created_at timestamptz NOT NULL,
    replaced_at timestamptz NOT NULL DEFAULT now()
);
"""


def upgrade() -> None:
    op.execute(ROTATION)
