"""The PC link of a wireless drive logger's gateway. docs/drive-logger.md has the format."""
