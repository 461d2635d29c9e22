"""From samples to alarms and traffic lights, in event time. docs/rules.md describes the rules."""
