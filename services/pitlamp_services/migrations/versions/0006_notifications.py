"""Users' notification channels, and the outbox of messages to them."""

from alembic import op

revision = "0006"
down_revision = "0005"

NOTIFICATIONS = """
CREATE TABLE notification_channels (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    user_id integer NOT NULL REFERENCES users,
    kind text NOT NULL CHECK (kind IN ('email', 'webhook', 'chat')),
    site_id integer REFERENCES sites,  -- none for all that the user may see
    lowest_severity text NOT NULL CHECK (lowest_severity IN ('amber', 'red')),
    after_minutes integer CHECK (after_minutes > 0),
    destination text NOT NULL,  -- as much of it as may be shown
    url text CHECK ((url IS NULL) = (kind = 'email')),
    signing_secret text CHECK ((signing_secret IS NOT NULL) = (kind = 'webhook')),
    created_at timestamptz NOT NULL DEFAULT now(),
    free_at timestamptz NOT NULL DEFAULT now()  -- until then it is being sent to, or rests
);
CREATE INDEX ON notification_channels (user_id);
CREATE TABLE notifications (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    channel_id integer NOT NULL REFERENCES notification_channels ON DELETE CASCADE,
    alarm_id integer NOT NULL REFERENCES alarms ON DELETE CASCADE,
    in_digest boolean NOT NULL,
    state text NOT NULL DEFAULT 'waiting'
        CHECK (state IN ('waiting', 'held', 'sent', 'dropped', 'failed')),
    reason text,  -- why it is held or was dropped
    created_at timestamptz NOT NULL DEFAULT now(),
    due_at timestamptz NOT NULL,
    message_id uuid,  -- given at the first try; the rows of one digest share it
    first_tried_at timestamptz,
    tries integer NOT NULL DEFAULT 0,
    last_error text,
    sent_at timestamptz,
    UNIQUE (alarm_id, channel_id)
);
CREATE INDEX ON notifications (channel_id, id);
CREATE INDEX open_notifications ON notifications (channel_id, due_at)
    WHERE state IN ('waiting', 'held');
"""


def upgrade() -> None:
    op.execute(NOTIFICATIONS)
