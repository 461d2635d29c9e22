"""Setting a site up from afar: maps, versions of its configuration, and jobs for its edge."""
