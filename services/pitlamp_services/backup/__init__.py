"""The whole centre in one file, and back. docs/operation.md has the format."""
