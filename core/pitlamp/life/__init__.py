"""Remaining life, from a measure of wear and its limit."""
