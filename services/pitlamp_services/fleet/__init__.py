"""Organisations, their sites, and the edges that report from them."""
