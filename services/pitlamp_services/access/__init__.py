"""Who may do what: a policy on every route, one gate that applies it, and views that back it."""
