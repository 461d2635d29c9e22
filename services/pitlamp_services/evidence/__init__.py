"""Warranty evidence: reports from the historian, and signed bundles."""
