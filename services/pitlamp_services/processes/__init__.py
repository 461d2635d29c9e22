"""The processes that a command starts, which never outlive it."""
