"""What the registers of a type of equipment mean. docs/profiles.md describes the dialect."""
