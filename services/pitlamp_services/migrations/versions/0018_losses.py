"""What an edge says that it has lost."""

from alembic import op

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    op.execute(
        "ALTER TABLE edges ADD lost_samples bigint NOT NULL DEFAULT 0,"
        " ADD damaged_files integer NOT NULL DEFAULT 0"
    )
