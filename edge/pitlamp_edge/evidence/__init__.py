"""Checks a bundle of warranty evidence, with no network and no database."""
