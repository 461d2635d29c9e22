"""Every byte of a bus, in signed and chained segments. docs/archive.md has the format."""
