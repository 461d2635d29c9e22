"""Vendors' register maps to profiles, and back. docs/profiles.md says what is understood."""
