"""For tests and benchmarks of the columnstore."""

import pytest


def need_timescale(db):
    if not db.execute(
        "SELECT 1 FROM pg_available_extensions WHERE name = 'timescaledb'"
    ).fetchone():
        pytest.skip("TimescaleDB is not on this server; set PITLAMP_TEST_DATABASE_URL")


def run_compression_job(db):
    """The job that the server would run by itself. Without TimescaleDB, nothing."""
    if db.execute("SELECT to_regnamespace('timescaledb_information')").fetchone()[0]:
        [(job,)] = db.execute(
            "SELECT job_id FROM timescaledb_information.jobs WHERE proc_name = 'compress_history'"
        )
        db.execute(f"CALL run_job({job})")


def compressed_chunks(db):
    query = "SELECT is_compressed FROM timescaledb_information.chunks ORDER BY range_start"
    return [is_compressed for (is_compressed,) in db.execute(query)]
