# For podman, copy this to docker-compose.override.yml. Version 4.3 cannot start a container whose
# dependency has one of its own, so the migration is just repeated until the database is there.
services:
  migrate:
    depends_on: !reset {}
