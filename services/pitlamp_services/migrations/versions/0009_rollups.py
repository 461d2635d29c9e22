"""Summaries of samples, for long trends. The sweep fills them from the history that is there."""

from alembic import op

revision = "0009"
down_revision = "0008"

ROLLUPS = """
CREATE TABLE rollups (
    time timestamptz NOT NULL,
    low double precision,
    high double precision,
    area double precision NOT NULL,  -- value times seconds
    covered double precision NOT NULL,  -- seconds in which the value is known
    last double precision,  -- holds until the next row; NULL in a gap
    point_id integer NOT NULL,  -- no foreign key: each new chunk would lock `points`
    seconds integer NOT NULL,
    PRIMARY KEY (point_id, seconds, time)
);
CREATE TABLE rollup_marks (
    asset_id integer PRIMARY KEY REFERENCES assets ON DELETE CASCADE,
    right_until timestamptz NOT NULL
);
"""


def upgrade() -> None:
    op.execute(ROLLUPS)
