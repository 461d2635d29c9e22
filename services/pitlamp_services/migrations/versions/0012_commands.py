"""Commands, the customer's consent to writes, and which assets somebody is looking at."""

from alembic import op

revision = "0012"
down_revision = "0011"

COMMANDS = """
CREATE TABLE commands (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    edge_id integer NOT NULL REFERENCES edges,
    uuid uuid NOT NULL DEFAULT gen_random_uuid(),  -- ids would repeat after a restore
    kind text NOT NULL,
    source text,
    asset text,
    point text,
    value text,
    reason text NOT NULL DEFAULT '',
    author text NOT NULL,
    author_id integer REFERENCES users,
    edge_time timestamptz,  -- only of a write that was asked for at the site
    created_at timestamptz NOT NULL DEFAULT now(),
    expires_at timestamptz,
    state text NOT NULL DEFAULT 'waiting' CHECK (state IN (
        'waiting', 'sent', 'received',
        'done', 'differs', 'failed', 'expired', 'cancelled', 'unknown'
    )),
    history jsonb NOT NULL DEFAULT '[]',
    is_answered boolean NOT NULL DEFAULT false,  -- the edge has had its last word
    detail text NOT NULL DEFAULT '',
    read_back text,
    output jsonb,
    UNIQUE (edge_id, uuid)
);
CREATE INDEX ON commands (edge_id, id);
CREATE INDEX ordered_commands ON commands (edge_id, created_at) WHERE edge_time IS NULL;
CREATE INDEX open_commands ON commands (edge_id) WHERE state IN ('waiting', 'sent', 'received');
CREATE INDEX commands_with_output ON commands (created_at) WHERE output IS NOT NULL;

CREATE TABLE command_channels (
    edge_id integer PRIMARY KEY REFERENCES edges,
    poll uuid NOT NULL,  -- the newest, which alone is given commands
    run uuid,  -- of the agent that made the offer
    offer jsonb NOT NULL DEFAULT '{}'
);

CREATE TABLE write_consents (
    site_id integer PRIMARY KEY REFERENCES sites,
    granted_by text NOT NULL,
    granted_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL
);

CREATE UNLOGGED TABLE displays (
    asset_id integer PRIMARY KEY REFERENCES assets ON DELETE CASCADE,
    ends_at timestamptz NOT NULL
);
"""


def upgrade() -> None:
    op.execute(COMMANDS)
