"""How the centre's own processes are doing."""
