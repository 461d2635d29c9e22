"""What `pitlamp doctor` checks on an edge."""
