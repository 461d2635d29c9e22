"""Polls a Modbus line or server that has no other master."""
