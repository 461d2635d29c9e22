"""Warranty evidence: the report, and the bundle that carries it. See docs/reference/evidence.md."""
