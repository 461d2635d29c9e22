"""Monthly reports, support requests, and the outbox of letters that they share."""

from alembic import op

revision = "0011"
down_revision = "0010"

SUPPORT = """
CREATE TABLE support_requests (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites,
    alarm_id integer NOT NULL REFERENCES alarms,
    context jsonb NOT NULL,
    opened_by text NOT NULL,
    opened_at timestamptz NOT NULL DEFAULT now(),
    closed_by text,
    closed_at timestamptz
);
CREATE INDEX ON support_requests (site_id, id);
CREATE TABLE support_messages (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    request_id integer NOT NULL REFERENCES support_requests,
    user_id integer NOT NULL REFERENCES users,
    author text NOT NULL,
    is_from_customer boolean NOT NULL,
    language text NOT NULL,  -- in which its author is answered
    text text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    is_announced boolean NOT NULL DEFAULT false
);
CREATE INDEX ON support_messages (request_id, id);
CREATE INDEX unannounced_support_messages ON support_messages (id) WHERE NOT is_announced;
CREATE TABLE support_readings (
    request_id integer REFERENCES support_requests,
    point_id integer,  -- no reference: the snapshot outlives a change of profile
    asset_id integer NOT NULL,
    name text NOT NULL,
    about jsonb NOT NULL,
    time timestamptz NOT NULL,
    value double precision,
    text text,
    quality smallint NOT NULL,
    predates_restart boolean NOT NULL,
    PRIMARY KEY (request_id, point_id)
);

-- The engineer needs the readings even if the tier of the customer who asks hides them, so they
-- are copied here, outside that customer's views.
CREATE FUNCTION keep_support_readings() RETURNS trigger LANGUAGE plpgsql
SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO support_readings
    SELECT NEW.id, points.id, points.asset_id, points.name, about, time, value, text, quality,
        (time <= edges.started_at) IS TRUE
    FROM alarms
    JOIN edges ON edges.id = alarms.edge_id
    JOIN points ON points.asset_id = alarms.asset_id
    JOIN latest_samples ON point_id = points.id
    WHERE alarms.id = NEW.alarm_id AND points.name <> 'online'
        AND (value IS NOT NULL OR text IS NOT NULL);
    RETURN NULL;
END $$;
CREATE TRIGGER keep_readings AFTER INSERT ON support_requests
FOR EACH ROW EXECUTE FUNCTION keep_support_readings();
"""

LETTERS = """
CREATE TABLE report_mailings (
    user_id integer REFERENCES users,
    site_id integer REFERENCES sites,
    language text NOT NULL,
    month date NOT NULL,  -- the next to be reported on
    due_at timestamptz NOT NULL,
    PRIMARY KEY (user_id, site_id)
);
CREATE TABLE letters (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_id integer NOT NULL REFERENCES users,
    site_id integer NOT NULL REFERENCES sites,
    language text NOT NULL,
    month date,
    support_message_id integer REFERENCES support_messages,
    state text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'sent', 'dropped', 'failed')),
    created_at timestamptz NOT NULL DEFAULT now(),
    due_at timestamptz NOT NULL DEFAULT now(),  -- also the end of a sender's lease
    first_tried_at timestamptz,
    tries integer NOT NULL DEFAULT 0,
    last_error text,
    CHECK ((month IS NULL) <> (support_message_id IS NULL)),
    UNIQUE (user_id, site_id, month)
);
CREATE INDEX waiting_letters ON letters (due_at) WHERE state = 'waiting';
"""


def upgrade() -> None:
    for part in (SUPPORT, LETTERS):
        op.execute(part)
