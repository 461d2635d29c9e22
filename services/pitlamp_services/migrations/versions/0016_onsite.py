"""On-site mode: who may have a portal, a portal's own state, and what the two sides pass on."""

from alembic import op

revision = "0016"
down_revision = "0015"

AT_THE_CENTRE = """
CREATE TABLE onsite_edges (
    edge_id integer PRIMARY KEY REFERENCES edges,
    url text NOT NULL,
    days integer NOT NULL,  -- for which the portal honours its copy without contact
    secret bytea NOT NULL,
    heard_at timestamptz
);
"""

ON_THE_SITE = """
CREATE TABLE onsite_portal (
    edge_id integer PRIMARY KEY REFERENCES edges,
    identity uuid,  -- the centre's name for the edge whose history this is
    state text NOT NULL DEFAULT 'awaited'
        CHECK (state IN ('awaited', 'allowed', 'not_allowed', 'shut_out', 'other_edge')),
    heard_at timestamptz,
    url text NOT NULL DEFAULT '',
    days integer NOT NULL DEFAULT 0,
    pass_key bytea,
    digests jsonb NOT NULL DEFAULT '{}',
    upkeep jsonb,
    received uuid[] NOT NULL DEFAULT '{}',  -- to tell the centre
    centre_is_full boolean NOT NULL DEFAULT false
);
CREATE UNIQUE INDEX one_portal ON onsite_portal ((true));
CREATE TABLE onsite_stamps (
    device_id integer PRIMARY KEY REFERENCES devices ON DELETE CASCADE,
    stamp text NOT NULL
);
CREATE TABLE onsite_used_passes (digest bytea PRIMARY KEY);
"""

ON_BOTH_SIDES = """
CREATE TABLE onsite_outbox (
    number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id uuid NOT NULL DEFAULT gen_random_uuid(),
    edge_id integer NOT NULL REFERENCES edges,
    body jsonb NOT NULL
);
CREATE INDEX ON onsite_outbox (edge_id, number);
CREATE TABLE onsite_receipts (
    edge_id integer REFERENCES edges,
    id uuid,
    received_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (edge_id, id)
);
CREATE INDEX ON onsite_receipts (edge_id, received_at);
CREATE TABLE onsite_deeds (  -- which wait for their alarms
    number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    edge_id integer NOT NULL REFERENCES edges,
    asset text NOT NULL,
    code text NOT NULL,
    raised_at timestamptz NOT NULL,
    lasted_until timestamptz NOT NULL,
    deed jsonb NOT NULL,
    received_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON onsite_deeds (edge_id);
"""

# Triggers, so that no way of acknowledging or auditing can forget the other side.
# A user's request has only its views on the search path, so each function keeps this one.
QUEUEING = """
CREATE FUNCTION onsite_queue_deed(alarm_id integer, deed jsonb) RETURNS void
LANGUAGE sql SET search_path FROM CURRENT AS $$
    INSERT INTO onsite_outbox (edge_id, body)
    SELECT alarms.edge_id, deed || jsonb_build_object('alarm', jsonb_build_object(
        'asset', assets.name, 'code', code, 'raised_at', raised_at, 'cleared_at', cleared_at
    ))
    FROM alarms JOIN assets ON assets.id = asset_id
    WHERE alarms.id = alarm_id
        AND current_setting('pitlamp.from_other_side', true) IS DISTINCT FROM 'yes'
        AND alarms.edge_id IN (
            SELECT edge_id FROM onsite_edges UNION ALL SELECT edge_id FROM onsite_portal
        )
$$;

CREATE FUNCTION onsite_queue_acknowledgement(alarm alarms) RETURNS void
LANGUAGE sql SET search_path FROM CURRENT AS $$
    SELECT onsite_queue_deed(alarm.id, jsonb_build_object(
        'kind', 'acknowledged', 'at', alarm.acknowledged_at, 'by', alarm.acknowledged_by
    ))
$$;

CREATE FUNCTION onsite_queue_alarm() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$ BEGIN
    IF OLD.acknowledged_at IS NULL AND NEW.acknowledged_at IS NOT NULL THEN
        PERFORM onsite_queue_acknowledgement(NEW);
    END IF;
    IF OLD.shelved_until IS DISTINCT FROM NEW.shelved_until THEN
        PERFORM onsite_queue_deed(NEW.id, jsonb_build_object(
            'kind', 'shelved', 'at', now(), 'until', NEW.shelved_until
        ));
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER onsite AFTER UPDATE OF acknowledged_at, shelved_until ON alarms
    FOR EACH ROW EXECUTE FUNCTION onsite_queue_alarm();

CREATE FUNCTION onsite_queue_comment() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$ BEGIN
    PERFORM onsite_queue_deed(NEW.alarm_id, jsonb_build_object(
        'kind', 'commented', 'at', NEW.created_at, 'by', NEW.author, 'text', NEW.text
    ));
    RETURN NULL;
END $$;
CREATE TRIGGER onsite AFTER INSERT ON alarm_comments
    FOR EACH ROW EXECUTE FUNCTION onsite_queue_comment();

CREATE FUNCTION onsite_queue_audit() RETURNS trigger
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$ BEGIN
    INSERT INTO onsite_outbox (edge_id, body)
    SELECT edge_id, jsonb_build_object(
        'kind', 'audit', 'at', NEW.time, 'by', left(NEW.actor, 300), 'action', NEW.action,
        'address', left(NEW.address, 100), 'is_for_customer', NEW.organisation_id IS NOT NULL,
        'detail', CASE WHEN octet_length(NEW.detail::text) <= 16000 THEN NEW.detail
            ELSE jsonb_build_object('beginning', left(NEW.detail::text, 2000)) END
    )
    FROM onsite_portal;
    RETURN NULL;
END $$;
CREATE TRIGGER onsite AFTER INSERT ON audit_log
    FOR EACH ROW EXECUTE FUNCTION onsite_queue_audit();
"""


def upgrade() -> None:
    for part in (AT_THE_CENTRE, ON_THE_SITE, ON_BOTH_SIDES, QUEUEING):
        op.execute(part)
