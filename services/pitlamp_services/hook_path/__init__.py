"""The path of a crane's hook, from its three speeds."""
