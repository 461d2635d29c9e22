"""Does what the centre asks: takes its configuration, and runs jobs on the raw archive."""
