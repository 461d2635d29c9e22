"""The health engine's state, alarms, traffic lights, and the lives of parts."""

from alembic import op

revision = "0005"
down_revision = "0004"

ENGINE = """
CREATE TABLE health_states (
    edge_id integer PRIMARY KEY REFERENCES edges,
    state bytea NOT NULL
) WITH (fillfactor = 50);
ALTER TABLE health_states ALTER state SET STORAGE EXTERNAL;  -- it is compressed already
CREATE TABLE health_checkpoints (
    edge_id integer REFERENCES edges,
    time timestamptz,
    state bytea NOT NULL,
    PRIMARY KEY (edge_id, time)
);
CREATE TABLE lights (
    asset_id integer REFERENCES assets ON DELETE CASCADE,
    time timestamptz,
    light text NOT NULL CHECK (light IN ('green', 'amber', 'red', 'grey')),
    reason text NOT NULL,
    PRIMARY KEY (asset_id, time)
);
CREATE INDEX waiting_by_edge ON inbox (edge_id, id) WHERE state = 'waiting';
"""

ALARMS = """
CREATE TABLE alarms (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites,
    edge_id integer NOT NULL REFERENCES edges,
    asset_id integer REFERENCES assets,  -- none for a lost uplink
    origin text NOT NULL DEFAULT 'rule' CHECK (origin IN ('rule', 'uplink', 'life')),
    code text NOT NULL,
    severity text NOT NULL CHECK (severity IN ('amber', 'red')),
    explanation text NOT NULL,
    advice text NOT NULL,
    part text,
    finding text NOT NULL DEFAULT '',
    began_at timestamptz NOT NULL,  -- before the on delay
    raised_at timestamptz NOT NULL,
    last_raised_at timestamptz NOT NULL,
    count integer NOT NULL DEFAULT 1,
    cleared_at timestamptz,
    recorded_at timestamptz NOT NULL DEFAULT now(),
    withdrawn_at timestamptz,  -- later data showed that it never happened
    acknowledged_at timestamptz,
    acknowledged_by text,
    shelved_until timestamptz,
    UNIQUE (asset_id, code, raised_at)
);
CREATE INDEX alarms_by_site ON alarms (site_id, began_at);
CREATE INDEX active_alarms ON alarms (edge_id) WHERE cleared_at IS NULL;
CREATE INDEX shelved_alarms ON alarms (edge_id) WHERE shelved_until IS NOT NULL;
CREATE TABLE alarm_comments (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    alarm_id integer NOT NULL REFERENCES alarms,
    author text NOT NULL,
    text text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON alarm_comments (alarm_id);
CREATE TABLE maintenance (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites,
    asset_id integer REFERENCES assets ON DELETE CASCADE,  -- none for the whole site
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL,
    reason text NOT NULL,
    author text NOT NULL
);
CREATE INDEX ON maintenance (site_id);
"""

LIFE = """
CREATE TABLE part_replacements (
    asset_id integer REFERENCES assets,
    part text,
    replaced_at timestamptz,
    already_used double precision NOT NULL,
    note text NOT NULL,
    author text NOT NULL,
    PRIMARY KEY (asset_id, part, replaced_at)
);
CREATE TABLE part_lives (
    asset_id integer REFERENCES assets ON DELETE CASCADE,
    part text,
    tally jsonb,  -- none if it must be counted from the start
    counted_until timestamptz,
    life jsonb NOT NULL,
    PRIMARY KEY (asset_id, part)
);
CREATE TABLE life_rounds (
    edge_id integer PRIMARY KEY REFERENCES edges,
    due_at timestamptz NOT NULL
);
"""


def upgrade() -> None:
    for part in (ENGINE, ALARMS, LIFE):
        op.execute(part)
