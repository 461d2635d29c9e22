"""`pitlamp doctor`, and the checks that both sides share. No check changes anything."""
