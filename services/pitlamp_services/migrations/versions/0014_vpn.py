"""The centre's WireGuard keys, and its peers."""

from alembic import op

revision = "0014"
down_revision = "0013"

VPN = """
CREATE TABLE vpn_centre (
    is_the_only boolean PRIMARY KEY DEFAULT true CHECK (is_the_only),
    private_key text NOT NULL,
    tls_key text NOT NULL,
    pool cidr NOT NULL,
    terms jsonb NOT NULL  -- what every lease says
);
CREATE TABLE vpn_peers (
    edge_id integer PRIMARY KEY REFERENCES edges,
    place integer NOT NULL UNIQUE,  -- in the pool, counted from the centre's address
    public_key text NOT NULL UNIQUE,
    vouched_by text NOT NULL REFERENCES edge_keys  -- it is a peer until that key is revoked
);

CREATE FUNCTION tell_the_vpn() RETURNS trigger LANGUAGE plpgsql
AS $$ BEGIN NOTIFY pitlamp_vpn; RETURN NULL; END $$;
CREATE TRIGGER tell_the_vpn AFTER UPDATE ON edge_keys
    FOR EACH ROW EXECUTE FUNCTION tell_the_vpn();
CREATE TRIGGER tell_the_vpn AFTER INSERT OR UPDATE OR DELETE ON vpn_peers
    FOR EACH ROW EXECUTE FUNCTION tell_the_vpn();
CREATE TRIGGER tell_the_vpn AFTER UPDATE ON vpn_centre
    FOR EACH ROW EXECUTE FUNCTION tell_the_vpn();
"""


def upgrade() -> None:
    op.execute(VPN)
