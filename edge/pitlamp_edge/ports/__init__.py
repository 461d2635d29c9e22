"""Ways to hear a bus. None of them has a way to send."""
