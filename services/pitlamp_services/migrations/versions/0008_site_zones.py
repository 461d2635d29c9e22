"""The time zone in which a site's times are shown."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.execute("ALTER TABLE sites ADD zone text NOT NULL DEFAULT 'UTC'")
