"""Samples to an MQTT broker, as a further output. docs/mqtt.md describes it."""
