"""The edge as an OPC UA server. Only `settings` and `passwords` import without asyncua."""
