"""Who may see a site, for work that is done outside any one user's views."""

# scoped.sites answers this for one user at a time; a test holds the two to the same answers.
MAY_SEE_SITE = """(users.revoked_at IS NULL AND (
    users.role = 'manufacturer_admin'
    OR users.organisation_id IS NOT DISTINCT FROM sites.organisation_id
    OR users.role = 'service_engineer' AND EXISTS (
        SELECT FROM site_assignments AS given
        WHERE given.user_id = users.id AND given.site_id = sites.id
    )
))"""
"""An SQL condition on a row of `users` and one of `sites`."""
