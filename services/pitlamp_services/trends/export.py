"""A trend as CSV: a row for each point and bucket, with empty cells in a gap."""

from datetime import timedelta

from pitlamp.spreadsheet import csv_text, number_cell, text_cell
from pitlamp.times import to_iso
from pitlamp_services.trends.trend import Trend

_HEADER = ("time", "seconds", "asset", "point", "unit", "lowest", "highest", "mean", "known")


def as_csv(trend: Trend) -> str:
    width = timedelta(seconds=trend.bucket_seconds)
    rows = [
        (
            to_iso(trend.first_bucket + number * width),
            number_cell(trend.bucket_seconds),
            *map(text_cell, (lane.asset, lane.name, lane.unit)),
            *map(number_cell, bucket or (None, None, None, 0.0)),
        )
        for lane in trend.lanes
        for number, bucket in enumerate(lane.buckets)
    ]
    return csv_text([_HEADER, *rows])
