"""Recorded bus traffic: reading it, and showing what it holds."""
