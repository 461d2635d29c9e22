"""Listens to a Modbus bus through a tap, which keeps what the edge misses."""
