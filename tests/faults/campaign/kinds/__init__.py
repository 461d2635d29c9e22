"""Each fault is a generator: it strikes, and yields every check that it must wait for."""
