"""Retention of raw samples, values that compress well, and views for other programs."""

from alembic import op

revision = "0015"
down_revision = "0014"

# TimescaleDB picks a column's compression by its exact type. Plain floats get Gorilla, which does
# badly on scaled readings; a domain gets a dictionary. No row is rewritten.
READINGS = """
CREATE DOMAIN reading AS double precision;
ALTER TABLE samples ALTER value TYPE reading;
ALTER TABLE rollups ALTER low TYPE reading, ALTER high TYPE reading, ALTER last TYPE reading;
"""

RETENTION = """
CREATE TABLE retention (  -- no row: everything is kept
    is_the_one boolean PRIMARY KEY DEFAULT true CHECK (is_the_one),
    days integer NOT NULL
);
ALTER TABLE rollup_marks ADD horizon timestamptz;  -- samples before it have been deleted
CREATE TABLE spared_samples (  -- behind the horizon and rolled up, but their values still hold
    point_id integer REFERENCES points ON DELETE CASCADE,
    time timestamptz,
    PRIMARY KEY (point_id, time)
);
CREATE TABLE horizon_tallies (  -- a part's life as counted up to the horizon
    asset_id integer REFERENCES assets ON DELETE CASCADE,
    part text,
    tally jsonb NOT NULL,
    PRIMARY KEY (asset_id, part)
);
"""

# Operators build on these and grant them, so a later migration may only add to them.
REPORTING = """
CREATE SCHEMA reporting;
COMMENT ON SCHEMA reporting IS 'Pitlamp reporting views, version 1';

CREATE VIEW reporting.sites AS
SELECT sites.id AS site_id, sites.name AS site, organisations.name AS organisation, zone
FROM sites JOIN organisations ON organisations.id = organisation_id;

CREATE VIEW reporting.edges AS
SELECT id AS edge_id, site_id, name AS edge, last_contact_at, current_at AS data_reaches,
    coalesce(current_at > now() - current_for, false) AS is_live, clock_error,
    (SELECT count(*) FROM inbox WHERE edge_id = edges.id AND state = 'waiting') AS batches_waiting,
    (SELECT count(*) FROM inbox WHERE edge_id = edges.id AND state = 'set_aside')
        AS batches_set_aside
FROM edges;

CREATE VIEW reporting.assets AS
SELECT assets.id AS asset_id, site_id, edge_id, assets.name AS asset,
    coalesce(about ->> 'duty', '') AS duty, coalesce(about ->> 'equipment', '') AS equipment,
    CASE
        WHEN is_live AND quality = 0 THEN CASE value WHEN 1 THEN 'online' ELSE 'offline' END
        ELSE 'unknown'
    END AS state,
    horizon AS samples_kept_from
FROM assets
JOIN reporting.edges USING (edge_id)
LEFT JOIN rollup_marks ON rollup_marks.asset_id = assets.id
LEFT JOIN points ON points.asset_id = assets.id AND points.name = 'online'
LEFT JOIN latest_samples ON point_id = points.id;

CREATE VIEW reporting.points AS
SELECT point_id, asset_id, points.name AS point, coalesce(about ->> 'unit', '') AS unit,
    time AS changed_at, value, text,
    quality = 0 AND state = 'online' AND coalesce(time > started_at, true) AS is_current
FROM points
JOIN latest_samples ON point_id = points.id
JOIN reporting.assets USING (asset_id)
JOIN edges ON edges.id = edge_id;

CREATE VIEW reporting.samples AS
SELECT point_id, time, value::double precision, text,
    CASE quality WHEN 0 THEN 'good' WHEN 1 THEN 'stale' ELSE 'bad' END AS quality
FROM samples;

CREATE VIEW reporting.rollups AS
SELECT point_id, seconds, time, low::double precision, high::double precision,
    area / nullif(covered, 0) AS mean, covered AS seconds_known, last::double precision
FROM rollups;

CREATE VIEW reporting.lights AS SELECT asset_id, time, light, reason FROM lights;

CREATE VIEW reporting.alarms AS
SELECT id AS alarm_id, site_id, edge_id, asset_id, code, severity, finding, advice, count,
    raised_at, cleared_at, acknowledged_at
FROM alarms WHERE withdrawn_at IS NULL;

CREATE VIEW reporting.parts AS
SELECT asset_id, part, life ->> 'order_code' AS order_code, (life ->> 'used')::float8 AS used,
    (life ->> 'rated')::float8 AS rated, (life ->> 'remaining_days')::float8 AS remaining_days,
    (life ->> 'is_due')::boolean AS is_due, counted_until AS as_of,
    (life ->> 'approximate_before')::timestamptz AS approximate_before
FROM part_lives;
"""


def upgrade() -> None:
    for part in (READINGS, RETENTION, REPORTING):
        op.execute(part)
