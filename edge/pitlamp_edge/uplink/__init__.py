"""Delivers the spool to a centre, over a connection that the edge opens."""
