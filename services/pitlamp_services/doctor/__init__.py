"""What `pitlamp doctor` checks on a centre."""
