"""The PC link of a wireless drive logger's gateway. docs/formats.md has the format."""
