"""People, their devices, and the two steps of signing in."""
