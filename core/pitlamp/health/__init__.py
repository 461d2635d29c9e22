"""From samples to alarms and traffic lights, in event time. docs/health.md describes the rules."""
