"""The centre: one folder a capability."""
