"""Exact and textual values, what profiles say of points, edges' configuration, and their jobs."""

from alembic import op

revision = "0004"
down_revision = "0003"

HISTORIAN = """
ALTER TABLE samples ADD text text;
ALTER TABLE latest_samples
    ADD text text,
    ADD about jsonb NOT NULL DEFAULT '{}',
    ADD described_at timestamptz NOT NULL DEFAULT 'epoch';
UPDATE latest_samples SET about = jsonb_build_object('unit', unit) WHERE unit <> '';
ALTER TABLE latest_samples DROP unit;
"""

COMMISSIONING = """
CREATE TABLE configurations (
    edge_id integer REFERENCES edges,
    version integer,
    text text NOT NULL,
    author text NOT NULL,
    note text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (edge_id, version)
);
ALTER TABLE edges
    ADD running_version integer,
    ADD answered_version integer NOT NULL DEFAULT 0,  -- the last that it has taken or refused
    ADD configuration_error text;

CREATE TABLE jobs (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    edge_id integer NOT NULL REFERENCES edges,
    task jsonb NOT NULL,
    author text NOT NULL,
    state text NOT NULL DEFAULT 'waiting'
        CHECK (state IN ('waiting', 'delivered', 'done', 'failed')),
    result jsonb,
    error text,
    created_at timestamptz NOT NULL DEFAULT now(),
    delivered_at timestamptz
);
CREATE INDEX open_jobs ON jobs (edge_id) WHERE state IN ('waiting', 'delivered');
CREATE TABLE job_parts (
    job_id integer REFERENCES jobs,
    number integer,
    payload bytea NOT NULL,
    PRIMARY KEY (job_id, number)
);
"""


def upgrade() -> None:
    for part in (HISTORIAN, COMMISSIONING):
        op.execute(part)
