"""Stored samples: writing them, and reading them back."""
