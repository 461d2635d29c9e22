"""Bundles of warranty evidence, which anybody can make and sign."""

import io

from joserfc.jwk import ECKey

from pitlamp.evidence import bundle
from pitlamp.evidence.examining import examine
from pitlamp.evidence.raw_coverage import without_raw_frames
from pitlamp.evidence.report import Basis, Row
from pitlamp.evidence.sample_table import copied_to, rows_in
from pitlamp.evidence.wording import as_text
from pitlamp.times import SECOND, to_datetime
from pitlamp_edge.evidence.verifying import verify
from tests.fuzz.target import as_file, target
from tests.support.bundles import packed, signed_again

KEY = ECKey.generate_key("P-256")
START, END = to_datetime(0), to_datetime(9 * SECOND)
BOUND = {"name": "Load", "of": "A", "max": "2"}
BASIS = Basis(start=START, end=END, data_reaches=END, envelope=[BOUND], settings=["A"])
ROWS = [Row(0, "online", 1), Row(0, "A", 1), Row(SECOND, "A", 2.5), Row(SECOND, "B", None, "b")]
MUTATED = (bundle.REPORT, bundle.EDGE)


def sound_files():
    table = io.StringIO(newline="")
    report = examine(BASIS, copied_to(table, ROWS))
    report.without_raw_frames = without_raw_frames(BASIS, None)
    texts = {
        bundle.MANIFEST: bundle.Manifest(made_at=END, key="", files={}).model_dump_json(),
        bundle.REPORT: report.model_dump_json(),
        bundle.REPORT_TEXT: as_text(report),
        bundle.SAMPLES: table.getvalue(),
        bundle.PROFILE: f"version: 1\npoints: [{{name: A, address: 0}}]\nenvelope: [{BOUND}]",
        bundle.EDGE: '{"keys": [], "heads": [], "delivery": null}',
    }
    return {name: text.encode() for name, text in texts.items()}


FILES = sound_files()


def zipped(files):
    return packed(io.BytesIO(), signed_again(files, KEY)).getvalue()


@target(zipped(FILES))
def bundles(data):
    verdict = verify(as_file(data))
    assert verdict.problems or verdict.report


@target(b"\n".join(FILES[name] for name in MUTATED))
def bundle_contents(data):
    bundles(zipped(FILES | dict(zip(MUTATED, data.split(b"\n", 1), strict=False))))


@target(FILES[bundle.SAMPLES])
def sample_tables(data):
    as_text(examine(BASIS, rows_in(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""))))
