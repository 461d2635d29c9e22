"""Every byte of a bus, in signed and chained segments. docs/formats.md has the format."""
