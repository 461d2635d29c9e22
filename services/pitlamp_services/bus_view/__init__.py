"""A remote bus: its diagnosis, its live traffic, and the frames around an alarm."""
