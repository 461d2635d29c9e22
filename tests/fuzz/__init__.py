"""Fuzzing of the parsers. docs/contributing.md says how to run it."""
