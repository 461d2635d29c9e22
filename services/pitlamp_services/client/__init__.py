"""`pitlamp login` and `pitlamp api`: the API for scripts, on any computer."""
