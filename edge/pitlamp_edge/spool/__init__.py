"""Keeps samples on disk until every uplink has had them acknowledged."""
