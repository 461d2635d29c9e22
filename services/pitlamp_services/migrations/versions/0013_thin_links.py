"""Edges that report seldom, and current values that come ahead of a backlog."""

from alembic import op

revision = "0013"
down_revision = "0012"

THIN_LINKS = """
ALTER TABLE edges
    ADD current_for interval NOT NULL DEFAULT '45 seconds',  -- how long its values count as live
    ADD previewed_at timestamptz;  -- like current_at, for its previews
CREATE TABLE previews (
    point_id integer PRIMARY KEY REFERENCES points ON DELETE CASCADE,
    time timestamptz NOT NULL,
    value double precision,
    quality smallint NOT NULL,
    text text
) WITH (fillfactor = 50);
"""


def upgrade() -> None:
    op.execute(THIN_LINKS)
