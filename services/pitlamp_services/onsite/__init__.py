"""A site's own portal beside its edge, and what it exchanges with the centre."""
