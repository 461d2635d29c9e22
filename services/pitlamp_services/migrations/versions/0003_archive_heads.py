"""The heads of edges' raw archives."""

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    # The hash is part of the key: a second one for the same segment is evidence, not an update.
    op.execute(
        """
        CREATE TABLE archive_heads (
            edge_id integer REFERENCES edges,
            archive text,
            number bigint,
            hash text,
            received_at timestamptz NOT NULL,
            PRIMARY KEY (edge_id, archive, number, hash)
        );
        CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON archive_heads
            EXECUTE FUNCTION refuse_change();
        """
    )
