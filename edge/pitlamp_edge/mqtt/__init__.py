"""Samples to an MQTT broker, as a further output. docs/reference/outputs.md describes it."""
