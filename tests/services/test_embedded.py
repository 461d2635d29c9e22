import os
import signal
import stat

import psutil
import pytest

from pitlamp.errors import PitlampError
from pitlamp_services.database import connect
from pitlamp_services.embedded.lease import lease
from pitlamp_services.embedded.postgres import Postgres
from pitlamp_services.embedded.valkey import Valkey
from tests.support.waiting import eventually


def postmaster(server):
    return psutil.Process(int((server.cluster / "postmaster.pid").read_text().split()[0]))


@pytest.mark.parametrize("kind", [Postgres, Valkey])
def test_a_server_runs_until_its_last_lease_ends(tmp_path, kind):
    server = kind(tmp_path)
    first, second = lease(server), lease(server)
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert server.is_ready()
    assert not server.is_ready()


def test_postgres_is_private_in_a_closed_folder_with_an_awkward_name(tmp_path):
    closed = tmp_path / "closed"
    closed.mkdir(mode=0o700)
    server = Postgres(closed / ("my data, 100% é " * 8))
    with lease(server), connect(server.url) as db:
        assert db.execute("SHOW fsync").fetchone() == ("on",)
        assert postmaster(server).net_connections("inet") == []
        assert stat.S_IMODE(server.socket_folder.stat().st_mode) == 0o700
    assert stat.S_IMODE(closed.stat().st_mode) == 0o700
    assert not server.socket_folder.exists()


def test_a_killed_postgres_comes_back_with_its_data(tmp_path):
    server = Postgres(tmp_path)
    with lease(server):
        with connect(server.url) as db:
            db.execute("CREATE TABLE kept AS SELECT 1")
        killed = postmaster(server)
        os.kill(killed.pid, signal.SIGKILL)
        eventually(lambda: not killed.is_running() and server.is_ready())
        with connect(server.url) as db:
            assert db.execute("TABLE kept").fetchall() == [(1,)]


def test_a_server_that_cannot_start_shows_its_log(tmp_path):
    server = Postgres(tmp_path)
    with lease(server):
        pass
    with (server.cluster / "postgresql.conf").open("a") as conf:
        conf.write("no_such_setting = 1\n")
    with pytest.raises(PitlampError, match="no_such_setting"), lease(server):
        pass
