"""Logs frequency converters through the gateway of a wireless drive logger."""
