"""From an edge's request to stored samples, exactly once."""
