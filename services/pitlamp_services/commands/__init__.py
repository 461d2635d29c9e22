"""What people have an edge do now: read, write, restart, and tell how it is."""
