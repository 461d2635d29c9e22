"""PostgreSQL and Valkey, started from their wheels when no URL is set.

Every command that needs a server takes a lease on it. The first lease starts a keeper, which runs
the server until the last lease has ended. Leases are file locks, so kill -9 ends them too.
"""
