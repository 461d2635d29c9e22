"""Vendors' register maps to profiles, and back. docs/maps.md says what is understood."""
