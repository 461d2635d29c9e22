"""Modbus as a listener hears it: both directions on one wire."""
