"""What edges say of themselves, and the live monitor."""

from alembic import op

revision = "0010"
down_revision = "0009"

STATUS = """
ALTER TABLE edges ADD backlog bigint, ADD free_disk_percent double precision, ADD agent_version text
"""

# Unlogged: none of it is worth anything after a crash.
MONITOR = """
CREATE UNLOGGED TABLE bus_watches (
    edge_id integer PRIMARY KEY REFERENCES edges,
    ends_at timestamptz NOT NULL,
    answered_at timestamptz,
    refusal text,
    skipped bigint NOT NULL DEFAULT 0
);
CREATE UNLOGGED TABLE live_exchanges (
    edge_id integer REFERENCES bus_watches ON DELETE CASCADE,
    id bigint GENERATED ALWAYS AS IDENTITY,
    exchange jsonb NOT NULL,
    PRIMARY KEY (edge_id, id)
);
"""


def upgrade() -> None:
    for part in (STATUS, MONITOR):
        op.execute(part)
