"""Tells people of alarms: by e-mail, webhook or chat, from an outbox in the database."""
