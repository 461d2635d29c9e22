"""Joining a centre, and the edge's end of the tunnel."""
