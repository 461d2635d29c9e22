"""People and their devices, service tiers, moves between customers, and the audit log."""

from alembic import op

revision = "0002"
down_revision = "0001"

IDENTITY = """
CREATE TABLE users (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    email text NOT NULL UNIQUE,
    role text NOT NULL CHECK (
        role IN ('manufacturer_admin', 'service_engineer', 'customer_admin', 'customer_viewer')
    ),
    organisation_id integer REFERENCES organisations,
    requires_observed_mac boolean NOT NULL DEFAULT false,
    revoked_at timestamptz,
    CHECK ((organisation_id IS NOT NULL) = (role IN ('customer_admin', 'customer_viewer')))
);
CREATE TABLE site_assignments (
    user_id integer REFERENCES users,
    site_id integer REFERENCES sites,
    PRIMARY KEY (user_id, site_id)
);
CREATE TABLE passwords (user_id integer PRIMARY KEY REFERENCES users, hash text NOT NULL);
CREATE TABLE oidc_identities (
    issuer text,
    subject text,
    user_id integer NOT NULL REFERENCES users,
    PRIMARY KEY (issuer, subject),
    UNIQUE (issuer, user_id)
);
CREATE TABLE devices (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    user_id integer NOT NULL REFERENCES users,
    mac macaddr NOT NULL,
    label text NOT NULL,
    thumbprint text UNIQUE,
    enrolled_at timestamptz,
    revoked_at timestamptz
);
CREATE UNIQUE INDEX one_device_a_label ON devices (user_id, mac, label) WHERE revoked_at IS NULL;
CREATE TABLE links (
    digest bytea PRIMARY KEY,
    user_id integer NOT NULL REFERENCES users,
    sets_password boolean NOT NULL,
    device_id integer REFERENCES devices,
    issued_by integer REFERENCES users,
    expires_at timestamptz NOT NULL
);
CREATE TABLE challenges (
    digest bytea PRIMARY KEY,
    user_id integer NOT NULL REFERENCES users,
    method text NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE TABLE sessions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest bytea NOT NULL UNIQUE,
    device_id integer NOT NULL REFERENCES devices,
    scopes text[],  -- a script's; a browser has none, and may do all that its user may
    expires_at timestamptz NOT NULL
);
CREATE TABLE oidc_flows (
    digest bytea PRIMARY KEY,
    nonce text NOT NULL,
    code_verifier text NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE TABLE throttles (
    digest bytea PRIMARY KEY,
    failures integer NOT NULL,
    blocked_until timestamptz NOT NULL,
    expires_at timestamptz NOT NULL
);
ALTER TABLE edge_enrolment_tokens ADD issued_by integer REFERENCES users;
ALTER TABLE edge_assertions RENAME TO used_proofs;
"""

TIERS = """
CREATE TABLE tiers (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    rank integer NOT NULL,
    features text[] NOT NULL,
    health_checks text NOT NULL
);
INSERT INTO tiers (name, rank, features, health_checks) VALUES
    ('Basic', 10, '{overview}', 'first_year'),
    ('Standard', 20, '{overview, parameters}', 'yearly'),
    ('Full', 30, '{overview, parameters, trends}', 'by_reliability');

CREATE TABLE subscriptions (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites,
    tier_id integer NOT NULL REFERENCES tiers,
    starts_on date NOT NULL,
    ends_on date NOT NULL CHECK (ends_on >= starts_on)
);
CREATE INDEX ON subscriptions (site_id);
CREATE TABLE health_checks (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites,
    done_on date NOT NULL,
    done_by text NOT NULL,
    findings text NOT NULL
);
CREATE INDEX ON health_checks (site_id);
"""

MOVES = """
CREATE TABLE asset_moves (
    from_asset_id integer NOT NULL REFERENCES assets,
    to_asset_id integer NOT NULL REFERENCES assets CHECK (to_asset_id <> from_asset_id),
    moved_at timestamptz NOT NULL,
    PRIMARY KEY (from_asset_id, moved_at)
);
CREATE VIEW asset_departures AS
SELECT from_asset_id AS asset_id, max(moved_at) AS moved_at FROM asset_moves AS departure
WHERE NOT EXISTS (
    SELECT FROM asset_moves
    WHERE to_asset_id = departure.from_asset_id AND moved_at > departure.moved_at
)
GROUP BY from_asset_id;
"""

AUDIT = """
CREATE TABLE audit_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    time timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor text NOT NULL,
    address text,
    action text NOT NULL,
    organisation_id integer,  -- the customer whose administrators may read the entry
    detail jsonb NOT NULL
);
CREATE INDEX ON audit_log (organisation_id, id);
CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE 'this table is append-only'; END $$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_log
    EXECUTE FUNCTION refuse_change();
"""


def upgrade() -> None:
    for part in (IDENTITY, TIERS, MOVES, AUDIT):
        op.execute(part)
