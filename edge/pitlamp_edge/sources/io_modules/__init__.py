"""Reads and writes I/O modules on an I²C bus."""
