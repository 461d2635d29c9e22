"""Stand-ins for field hardware. Each speaks its real protocol on a pseudo-terminal."""
