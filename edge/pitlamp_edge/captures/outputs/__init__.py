"""One writer for each thing that `decode` can produce."""
