"""Support requests: a conversation about an alarm, with what was known when it began."""
