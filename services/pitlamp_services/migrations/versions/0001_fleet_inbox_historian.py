"""The fleet, the inbox and the historian."""

from alembic import op

revision = "0001"
down_revision = None

FLEET = """
CREATE TABLE installation (id uuid PRIMARY KEY);
INSERT INTO installation VALUES (gen_random_uuid());

CREATE TABLE organisations (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE
);
CREATE TABLE sites (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    organisation_id integer NOT NULL REFERENCES organisations,
    name text NOT NULL UNIQUE
);
CREATE TABLE edges (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites,
    name text NOT NULL,
    client_id uuid NOT NULL UNIQUE DEFAULT gen_random_uuid(),
    last_contact_at timestamptz,
    clock_error double precision,  -- seconds by which the edge's clock is ahead
    current_at timestamptz,  -- by the centre's clock: how far its stored samples reach
    started_at timestamptz,  -- by its own clock: when its agent last started
    UNIQUE (site_id, name)
);
CREATE TABLE edge_keys (
    thumbprint text PRIMARY KEY,
    edge_id integer NOT NULL REFERENCES edges,
    public_key jsonb NOT NULL,
    enrolled_at timestamptz NOT NULL DEFAULT now(),
    revoked_at timestamptz
);
CREATE UNIQUE INDEX one_key_an_edge ON edge_keys (edge_id) WHERE revoked_at IS NULL;
CREATE TABLE edge_enrolment_tokens (
    edge_id integer PRIMARY KEY REFERENCES edges,
    digest bytea NOT NULL UNIQUE,
    expires_at timestamptz NOT NULL,
    used_by text REFERENCES edge_keys
);
CREATE TABLE edge_access_tokens (
    digest bytea PRIMARY KEY,
    thumbprint text NOT NULL REFERENCES edge_keys,
    expires_at timestamptz NOT NULL
);
CREATE TABLE edge_assertions (
    digest bytea PRIMARY KEY,
    expires_at timestamptz NOT NULL
);
"""

INBOX = """
CREATE TABLE inbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    edge_id integer NOT NULL REFERENCES edges,
    epoch uuid NOT NULL,
    sequence bigint NOT NULL,
    digest text NOT NULL,
    sample_count integer NOT NULL,
    payload bytea,  -- until it is stored
    spooled_at timestamptz NOT NULL,  -- by the centre's clock
    received_at timestamptz NOT NULL DEFAULT now(),
    state text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'stored', 'set_aside')),
    touched_at timestamptz NOT NULL DEFAULT now(),
    unfinished_tries integer NOT NULL DEFAULT 0,
    error text,
    UNIQUE (edge_id, epoch, sequence)
);
ALTER TABLE inbox ALTER payload SET STORAGE EXTERNAL;  -- it is compressed already
CREATE INDEX inbox_by_state ON inbox (state, touched_at);
"""

HISTORIAN = """
CREATE TABLE assets (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    edge_id integer NOT NULL REFERENCES edges,
    name text NOT NULL,
    UNIQUE (edge_id, name)
);
CREATE TABLE points (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    asset_id integer NOT NULL REFERENCES assets,
    name text NOT NULL,
    UNIQUE (asset_id, name)
);
-- No foreign key: it would cost a look-up for every row that is copied in.
CREATE TABLE samples (
    time timestamptz NOT NULL,
    value double precision,
    point_id integer NOT NULL,
    quality smallint NOT NULL,
    PRIMARY KEY (point_id, time)
);
CREATE TABLE latest_samples (
    point_id integer PRIMARY KEY REFERENCES points,
    time timestamptz NOT NULL,
    value double precision,
    quality smallint NOT NULL,
    unit text NOT NULL
) WITH (fillfactor = 50);
"""


def upgrade() -> None:
    for part in (FLEET, INBOX, HISTORIAN):
        op.execute(part)
