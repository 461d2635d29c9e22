-- What a signed-in user can see and change. Their requests run with only this schema on the search
-- path, so a query that forgets a condition still finds nothing of another customer's, and a table
-- with no view here does not exist. Row-level security cannot do this job: TimescaleDB's
-- columnstore refuses it.
--
-- A view must stay on one table to be writable; WITH CHECK OPTION then keeps writes inside it.

CREATE SCHEMA scoped;

CREATE VIEW scoped.viewer AS
SELECT id, role, organisation_id FROM users
WHERE id = nullif(current_setting('pitlamp.user_id', true), '')::integer AND revoked_at IS NULL;

-- The fleet

CREATE VIEW scoped.sites AS
SELECT * FROM sites
WHERE (SELECT role FROM scoped.viewer) = 'manufacturer_admin'
    OR organisation_id = (SELECT organisation_id FROM scoped.viewer)
    OR id IN (
        SELECT site_id FROM site_assignments
        WHERE user_id = (SELECT id FROM scoped.viewer WHERE role = 'service_engineer')
    )
WITH CHECK OPTION;

CREATE VIEW scoped.organisations AS
SELECT * FROM organisations
WHERE (SELECT role FROM scoped.viewer) = 'manufacturer_admin'
    OR id = (SELECT organisation_id FROM scoped.viewer)
    OR id IN (SELECT organisation_id FROM scoped.sites)
WITH CHECK OPTION;

CREATE VIEW scoped.edges AS
SELECT * FROM edges WHERE site_id IN (SELECT id FROM scoped.sites) WITH CHECK OPTION;

CREATE VIEW scoped.edge_keys AS
SELECT * FROM edge_keys WHERE edge_id IN (SELECT id FROM scoped.edges) WITH CHECK OPTION;

CREATE VIEW scoped.edge_enrolment_tokens AS
SELECT * FROM edge_enrolment_tokens WHERE edge_id IN (SELECT id FROM scoped.edges)
WITH CHECK OPTION;

CREATE VIEW scoped.inbox AS
SELECT id, edge_id, state FROM inbox WHERE edge_id IN (SELECT id FROM scoped.edges);

CREATE VIEW scoped.archive_heads AS
SELECT * FROM archive_heads WHERE edge_id IN (SELECT id FROM scoped.edges);

CREATE VIEW scoped.configurations AS
SELECT * FROM configurations WHERE edge_id IN (SELECT id FROM scoped.edges) WITH CHECK OPTION;

CREATE VIEW scoped.jobs AS
SELECT * FROM jobs WHERE edge_id IN (SELECT id FROM scoped.edges) WITH CHECK OPTION;

CREATE VIEW scoped.job_parts AS
SELECT * FROM job_parts WHERE job_id IN (SELECT id FROM scoped.jobs) WITH CHECK OPTION;

CREATE VIEW scoped.bus_watches AS
SELECT * FROM bus_watches WHERE edge_id IN (SELECT id FROM scoped.edges) WITH CHECK OPTION;

CREATE VIEW scoped.live_exchanges AS
SELECT * FROM live_exchanges WHERE edge_id IN (SELECT id FROM scoped.edges) WITH CHECK OPTION;

CREATE VIEW scoped.onsite_edges AS
SELECT edge_id, url, days, heard_at FROM onsite_edges WHERE edge_id IN (SELECT id FROM scoped.edges);

CREATE VIEW scoped.assets AS
SELECT * FROM assets WHERE edge_id IN (SELECT id FROM scoped.edges) WITH CHECK OPTION;

CREATE VIEW scoped.asset_moves AS
SELECT * FROM asset_moves
WHERE from_asset_id IN (SELECT id FROM scoped.assets) AND to_asset_id IN (SELECT id FROM scoped.assets)
WITH CHECK OPTION;

-- That an asset has left, without where to.
CREATE VIEW scoped.asset_departures AS
SELECT * FROM asset_departures WHERE asset_id IN (SELECT id FROM scoped.assets);

-- Commands

CREATE VIEW scoped.commands AS
SELECT * FROM commands WHERE edge_id IN (SELECT id FROM scoped.edges) WITH CHECK OPTION;

CREATE VIEW scoped.command_channels AS
SELECT edge_id, offer FROM command_channels WHERE edge_id IN (SELECT id FROM scoped.edges);

CREATE VIEW scoped.write_consents AS
SELECT * FROM write_consents WHERE site_id IN (SELECT id FROM scoped.sites) WITH CHECK OPTION;

CREATE VIEW scoped.displays AS
SELECT * FROM displays WHERE asset_id IN (SELECT id FROM scoped.assets) WITH CHECK OPTION;

-- Tiers

CREATE VIEW scoped.tiers AS
SELECT * FROM tiers WHERE EXISTS (SELECT FROM scoped.viewer) WITH CHECK OPTION;

CREATE VIEW scoped.subscriptions AS
SELECT * FROM subscriptions WHERE site_id IN (SELECT id FROM scoped.sites) WITH CHECK OPTION;

CREATE VIEW scoped.health_checks AS
SELECT * FROM health_checks WHERE site_id IN (SELECT id FROM scoped.sites) WITH CHECK OPTION;

-- Tiers bind customers. The manufacturer's own people have every feature.
CREATE VIEW scoped.site_features AS
SELECT id AS site_id,
    CASE WHEN (SELECT organisation_id FROM scoped.viewer) IS NULL
    THEN ARRAY['overview', 'parameters', 'trends']
    ELSE ARRAY(
        SELECT unnest(features) FROM subscriptions JOIN tiers ON tiers.id = tier_id
        WHERE site_id = sites.id AND (now() AT TIME ZONE 'UTC')::date BETWEEN starts_on AND ends_on
    ) END AS features
FROM scoped.sites;

-- The historian

CREATE VIEW scoped.points AS
SELECT * FROM points WHERE asset_id IN (SELECT id FROM scoped.assets);

-- Whether an asset is online is part of the overview; every other point needs more.
CREATE VIEW scoped.point_features AS
SELECT points.id, features, points.name = 'online' AND 'overview' = ANY(features) AS is_in_overview
FROM points
JOIN assets ON assets.id = asset_id
JOIN edges ON edges.id = edge_id
JOIN scoped.site_features USING (site_id);

CREATE VIEW scoped.latest_samples AS
SELECT * FROM latest_samples WHERE point_id IN (
    SELECT id FROM scoped.point_features WHERE is_in_overview OR 'parameters' = ANY(features)
);

CREATE VIEW scoped.previews AS
SELECT * FROM previews WHERE point_id IN (
    SELECT id FROM scoped.point_features WHERE is_in_overview OR 'parameters' = ANY(features)
);

CREATE VIEW scoped.samples AS
SELECT * FROM samples WHERE point_id IN (
    SELECT id FROM scoped.point_features WHERE is_in_overview OR 'trends' = ANY(features)
);

CREATE VIEW scoped.rollups AS
SELECT * FROM rollups WHERE point_id IN (
    SELECT id FROM scoped.point_features WHERE 'trends' = ANY(features)
);

CREATE VIEW scoped.rollup_marks AS
SELECT * FROM rollup_marks WHERE asset_id IN (SELECT id FROM scoped.assets);

-- Health. Alarms are in every tier.

CREATE VIEW scoped.alarms AS
SELECT * FROM alarms WHERE site_id IN (SELECT id FROM scoped.sites) WITH CHECK OPTION;

CREATE VIEW scoped.alarm_comments AS
SELECT * FROM alarm_comments WHERE alarm_id IN (SELECT id FROM scoped.alarms) WITH CHECK OPTION;

CREATE VIEW scoped.maintenance AS
SELECT * FROM maintenance WHERE site_id IN (SELECT id FROM scoped.sites) WITH CHECK OPTION;

CREATE VIEW scoped.lights AS
SELECT * FROM lights WHERE (asset_id IN (
    SELECT assets.id FROM assets JOIN edges ON edges.id = edge_id JOIN scoped.site_features USING (site_id)
    WHERE 'overview' = ANY(features)
)) IS TRUE;  -- IS TRUE makes it one hashed list, not a join for each asset

CREATE VIEW scoped.part_replacements AS
SELECT * FROM part_replacements WHERE asset_id IN (SELECT id FROM scoped.assets) WITH CHECK OPTION;

CREATE VIEW scoped.part_lives AS
SELECT * FROM part_lives WHERE asset_id IN (SELECT id FROM scoped.assets) WITH CHECK OPTION;

CREATE VIEW scoped.life_rounds AS
SELECT * FROM life_rounds WHERE edge_id IN (SELECT id FROM scoped.edges);

-- Notifications. Not even an administrator sees another user's.

CREATE VIEW scoped.notification_channels AS
SELECT * FROM notification_channels WHERE user_id = (SELECT id FROM scoped.viewer)
WITH CHECK OPTION;

CREATE VIEW scoped.notifications AS
SELECT * FROM notifications
WHERE channel_id IN (SELECT id FROM scoped.notification_channels)
    AND alarm_id IN (SELECT id FROM scoped.alarms);

-- Reports and support

CREATE VIEW scoped.report_mailings AS
SELECT * FROM report_mailings
WHERE user_id = (SELECT id FROM scoped.viewer) AND site_id IN (SELECT id FROM scoped.sites)
WITH CHECK OPTION;

CREATE VIEW scoped.support_requests AS
SELECT * FROM support_requests WHERE site_id IN (SELECT id FROM scoped.sites) WITH CHECK OPTION;

CREATE VIEW scoped.support_messages AS
SELECT * FROM support_messages WHERE request_id IN (SELECT id FROM scoped.support_requests)
WITH CHECK OPTION;

CREATE VIEW scoped.support_readings AS
SELECT * FROM support_readings WHERE request_id IN (
    SELECT id FROM support_requests JOIN scoped.site_features USING (site_id)
    WHERE 'parameters' = ANY(features)
);

-- People

CREATE VIEW scoped.users AS
SELECT * FROM users
WHERE (SELECT role FROM scoped.viewer) = 'manufacturer_admin'
    OR organisation_id = (SELECT organisation_id FROM scoped.viewer WHERE role = 'customer_admin')
    OR id = (SELECT id FROM scoped.viewer)
WITH CHECK OPTION;

CREATE VIEW scoped.site_assignments AS
SELECT * FROM site_assignments
WHERE user_id IN (SELECT id FROM scoped.users) AND site_id IN (SELECT id FROM scoped.sites)
WITH CHECK OPTION;

CREATE VIEW scoped.devices AS
SELECT id, user_id, mac, label, enrolled_at, revoked_at FROM devices
WHERE user_id IN (SELECT id FROM scoped.users)
WITH CHECK OPTION;

CREATE VIEW scoped.links AS
SELECT * FROM links WHERE user_id IN (SELECT id FROM scoped.users) WITH CHECK OPTION;

CREATE VIEW scoped.sessions AS
SELECT id, device_id FROM sessions WHERE device_id IN (SELECT id FROM scoped.devices);

-- No check option: everybody adds entries that they may not read.
CREATE VIEW scoped.audit_log AS
SELECT * FROM audit_log
WHERE (SELECT role FROM scoped.viewer) = 'manufacturer_admin'
    OR organisation_id = (SELECT organisation_id FROM scoped.viewer WHERE role = 'customer_admin');

-- For join codes. The keys stay out of sight.
CREATE VIEW scoped.tls_authorities AS
SELECT fingerprint, state, certificate, has_served, created_at FROM tls_authorities
WHERE (SELECT role FROM scoped.viewer) IN ('manufacturer_admin', 'service_engineer');
