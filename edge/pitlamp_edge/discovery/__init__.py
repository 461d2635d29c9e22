"""Works out what is on a bus, and what its registers hold, from traffic alone."""
