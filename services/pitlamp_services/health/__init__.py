"""Runs the rules on what is stored, and keeps the alarms and traffic lights that come of them."""
