"""All of Pitlamp on one machine, as real processes."""
