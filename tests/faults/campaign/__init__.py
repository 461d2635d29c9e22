"""The fault campaign. docs/reference/faults.md describes it."""
