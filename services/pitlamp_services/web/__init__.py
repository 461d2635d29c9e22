"""The HTTP server that carries every capability's routes."""
