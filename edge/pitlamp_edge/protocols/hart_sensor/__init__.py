"""The serial link between a WirelessHART radio and its sensor board."""
