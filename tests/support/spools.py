"""Looks into an edge's spool."""

from contextlib import closing

from pitlamp_edge.spool import database, records


def spooled(data_dir):
    if not (data_dir / "edge-key.pem").exists():  # written once the spool is made
        return []
    with closing(database.connect(data_dir)) as spool:
        rows = spool.execute("SELECT samples FROM records ORDER BY id").fetchall()
    return [sample for (packed,) in rows for sample in records.unpack(packed)]


def spooled_values(data_dir, asset, point):
    return [s.value for s in spooled(data_dir) if (s.asset, s.point) == (asset, point)]
