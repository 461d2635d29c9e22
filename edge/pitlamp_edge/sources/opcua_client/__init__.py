"""Subscribes to a machine's own OPC UA server."""
