"""Listens to a Modbus RTU bus that has a master of its own."""
