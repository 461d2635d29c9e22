"""From the wire to an archive that checks out against the centre, and back into history."""

import csv

import pytest

from pitlamp_edge.archive.reading import read_archive
from tests.support.frames import read
from tests.support.needs import public_data
from tests.support.processes import pitlamp
from tests.support.waiting import eventually


def test_a_live_archive_has_every_byte_and_the_centre_its_head(centre, services, wire):
    edge = services.edge(wire.link, [centre.commission()])
    archive, sent = (
        edge.data_dir / "archive/bus",
        [b"\xff noise " + read(1, 0, [n, 1]) for n in (1, 2)],
    )

    def archived():
        return b"".join(data for chunks in read_archive(archive).batches for _, data, _ in chunks)

    wire.send(sent[0])
    eventually(lambda: archived() == sent[0])
    edge.kill()
    edge.start()
    wire.send(sent[1])
    eventually(lambda: archived() == b"".join(sent))
    assert edge.stop() == 0
    edge.start()  # in case the last head was not delivered in time

    anchors = eventually(lambda: (it := centre.get("/edges/1/archive-heads"))["heads"][1:] and it)
    checks = [
        f"--key={anchors['keys'][0]}",
        *(f"--head={head['hash']}" for head in anchors["heads"]),
    ]
    assert "(2 in all)" in pitlamp("archive", "verify", archive, *checks).stdout
    assert (
        anchors["heads"][0]["hash"] in centre.admin("edge", "heads", "pc", "--site", "Pit").stdout
    )


@pytest.fixture
def run(database_url, edge_id, tmp_path):
    env = {"PITLAMP_DATABASE_URL": database_url}
    return lambda *arguments, **options: pitlamp(*arguments, env=env, cwd=tmp_path, **options)


def test_a_capture_is_imported_once_and_never_over_other_history(run, tmp_path):
    def write_log(*voltages):
        lines = (f"2026-03-01 12:00:0{n} {read(1, 4, [v]).hex()}" for n, v in enumerate(voltages))
        (tmp_path / "bus.log").write_text("\n".join(lines))

    assets = "[{unit: 1, name: Shearer, profile: protection-unit}]"
    (tmp_path / "edge.yaml").write_text(f"version: 1\nsources: [{{port: p, assets: {assets}}}]")
    command = ["import", "bus.log", "--site", "Pit", "--config", "edge.yaml"]
    write_log(3300, 3301, 3250)
    run(*command)
    history = run("export").stdout
    voltages = [
        (row["time"][11:19], row["value"])
        for row in csv.DictReader(history.splitlines())
        if row["point"] == "Voltage"
    ]
    assert voltages == [("12:00:00", "3300"), ("12:00:02", "3250")]

    assert "nothing changed" in run(*command).stdout
    assert (
        "already have other samples"
        in run(*command, "--start", "2026-03-01T12:00:00.5", check=False).stderr
    )
    assert run("export").stdout == history


def test_a_capture_without_dates_needs_a_start(run):
    command = ["import", public_data("captures/solar_inverter.bin"), "--site", "Pit"]
    assert "--start" in run(*command, check=False).stderr
    assert "samples imported" in run(*command, "--start", "2026-03-01T12:00", "--baud", 9600).stdout
    # 811,008 bytes of ten bits at 9600 baud take 844.8 seconds.
    assert run("export").stdout.splitlines()[-1].startswith("2026-03-01T12:14:04")


def test_the_demo_replays_any_format(tmp_path):
    pitlamp(
        "demo",
        "--data-dir",
        tmp_path,
        "--once",
        "--replay",
        public_data("captures/tcp_reads.pcapng"),
    )
    assert "unit-1,hr.2,42424,good" in pitlamp("export", "--data-dir", tmp_path).stdout
