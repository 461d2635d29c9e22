"""Where each edge's batches have got to, second copies of an edge, and wrongly dated periods."""

from alembic import op

revision = "0019"
down_revision = "0018"

EDGES = """
ALTER TABLE edges
    ADD last_mark text NOT NULL DEFAULT '0',  -- of its newest batch
    ADD last_epoch uuid,
    ADD marked_at timestamptz,
    ADD reach bigint NOT NULL DEFAULT 0,  -- microseconds, by its own clock
    ADD refused_marks text[],  -- the sender's and ours, when they last differed
    ADD clone_seen_at timestamptz,
    ADD misdated tstzmultirange NOT NULL DEFAULT '{}',  -- by its own clock
    ADD misdated_at timestamptz;
"""


def upgrade() -> None:
    op.execute(EDGES)
