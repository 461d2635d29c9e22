"""The centre's end of the tunnels: leases, WireGuard peers, and the way to `/sync/`."""
