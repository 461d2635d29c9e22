"""Gathers what a report needs from the historian."""

from collections.abc import Generator, Iterable
from contextlib import closing

from pitlamp.evidence.examining import bears_on, examine
from pitlamp.evidence.report import Basis, Period, Report, Row
from pitlamp.evidence.tallies import TooManyFindingsError
from pitlamp.model import Quality
from pitlamp.profiles.profile import Profile
from pitlamp.times import from_datetime
from pitlamp_services.database import Connection, one_row
from pitlamp_services.health.profiles import described, profile_of
from pitlamp_services.historian import horizons
from pitlamp_services.refusals import invalid

_ROWS_AT_A_TIME = 5000

# An edge whose history was only imported has no heartbeat: its data ends with its last sample.
_ASSET = """
    SELECT assets.name, edges.name AS edge, sites.name AS site,
        organisations.name AS organisation, clock_error, started_at,
        coalesce(
            current_at + make_interval(secs => coalesce(clock_error, 0)),
            (SELECT max(time) FROM latest_samples JOIN points ON points.id = point_id
             WHERE asset_id = assets.id)
        ) AS data_reaches,
        (SELECT count(*) FROM inbox WHERE edge_id = edges.id AND state = 'set_aside') AS set_aside
    FROM assets
    JOIN edges ON edges.id = edge_id
    JOIN sites ON sites.id = site_id
    JOIN organisations ON organisations.id = organisation_id
    WHERE assets.id = %s
"""

# A setting's last good value counts too: a change is from that, whatever came between.
_SAMPLES = f"""
    SELECT earlier.* FROM unnest(%(points)s::integer[]) AS wanted, LATERAL (
        (SELECT time, point_id, value, text, quality FROM samples
         WHERE point_id = wanted AND time < %(start)s ORDER BY time DESC LIMIT 1)
        UNION
        (SELECT time, point_id, value, text, quality FROM samples
         WHERE point_id = wanted AND time < %(start)s AND quality = {Quality.GOOD}
            AND wanted = ANY(%(settings)s::integer[])
         ORDER BY time DESC LIMIT 1)
    ) AS earlier
    UNION ALL
    SELECT time, point_id, value, text, quality FROM samples
    WHERE point_id = ANY(%(points)s::integer[]) AND time >= %(start)s AND time < %(end)s
    ORDER BY time, point_id
"""


def report_on(db: Connection, asset_id: int, period: Period) -> Report:
    with db.transaction():
        basis = basis_of(db, asset_id, period, profile_of(db, asset_id))
        with closing(rows_for(db, asset_id, basis)) as rows:
            return examined(basis, rows)


def examined(basis: Basis, rows: Iterable[Row]) -> Report:
    try:
        return examine(basis, rows)
    except TooManyFindingsError as error:
        raise invalid(str(error)) from None


def basis_of(db: Connection, asset_id: int, period: Period, profile: Profile | None) -> Basis:
    """Call it before `rows_for`, in one transaction: the samples then reach as far as it says."""
    asset = one_row(db, _ASSET, [asset_id])
    query = (
        "SELECT name, about FROM points JOIN latest_samples ON point_id = id"
        " WHERE asset_id = %s ORDER BY name"
    )
    abouts = dict(db.execute(query, [asset_id]).fetchall())
    basis = Basis(
        start=period.start,
        end=period.end,
        organisation=asset.organisation,
        site=asset.site,
        edge=asset.edge,
        asset=asset.name,
        equipment=described(db, asset_id).equipment,
        data_reaches=asset.data_reaches,
        agent_started=asset.started_at,
        clock_error=asset.clock_error,
        batches_set_aside=asset.set_aside,
        samples_kept_from=horizons.hold(db, asset_id),
        envelope=profile.envelope if profile else [],
        settings=[name for name, about in abouts.items() if about.get("is_writable")],
    )
    basis.units = {
        name: unit for name in bears_on(basis, abouts) if (unit := abouts[name].get("unit"))
    }
    return basis


def rows_for(db: Connection, asset_id: int, basis: Basis) -> Generator[Row, None, None]:
    """In time order, without holding the whole of it in memory."""
    if basis.samples_kept_from and basis.samples_kept_from >= basis.end:
        return
    ids = dict(db.execute("SELECT name, id FROM points WHERE asset_id = %s", [asset_id]).fetchall())
    names = {ids[name]: name for name in bears_on(basis, ids)}
    values = {
        "points": list(names),
        "settings": [ids[name] for name in basis.settings if name in ids],
        "start": max(basis.start, basis.samples_kept_from or basis.start),
        "end": basis.end,
    }
    with db.transaction(), db.cursor("evidence", binary=True) as cursor:
        cursor.execute(_SAMPLES, values)
        while rows := cursor.fetchmany(_ROWS_AT_A_TIME):
            for time, point_id, value, text, quality in rows:
                yield Row(from_datetime(time), names[point_id], value, text, Quality(quality))
