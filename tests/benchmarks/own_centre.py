"""A centre of real processes on a new database, for one benchmark."""

from contextlib import closing, contextmanager

from tests.support.postgres import database_server
from tests.support.site import RunningCentre, Services


@contextmanager
def new_database(folder):
    """Gives its URL."""
    with (
        database_server(folder) as databases,
        databases.migrated_template() as template,
        databases.new(template) as name,
    ):
        yield databases.url(name)


@contextmanager
def running_centre(folder, database_url, **variables):
    """Gives it, and the `Services` that end with it."""
    env = {"PITLAMP_DATA_DIR": str(folder / "centre"), "PITLAMP_DATABASE_URL": database_url}
    services = Services(folder)
    try:
        with closing(RunningCentre(services, env | variables)) as centre:
            yield centre, services
    finally:
        for service in reversed(services.started):
            service.stop()
