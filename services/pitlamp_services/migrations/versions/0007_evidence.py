"""The key with which the centre signs warranty evidence."""

from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    # It has no scoped view, so no user's query can reach it.
    op.execute(
        """
        CREATE TABLE evidence_key (
            is_the_one boolean PRIMARY KEY DEFAULT true CHECK (is_the_one),
            private_key text NOT NULL,
            created_at timestamptz NOT NULL DEFAULT now()
        );
        """
    )
