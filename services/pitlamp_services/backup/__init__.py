"""The whole centre in one file, and back. docs/formats.md has the format."""
