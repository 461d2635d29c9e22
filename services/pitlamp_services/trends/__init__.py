"""Trends and the event log: history as people look at it."""
