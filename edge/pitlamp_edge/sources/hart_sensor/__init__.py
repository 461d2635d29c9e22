"""Listens between a WirelessHART radio and its sensor board."""
