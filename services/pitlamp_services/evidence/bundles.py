"""Writes a signed bundle."""

import hashlib
import io
import stat
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from joserfc.jwk import ECKey
from psycopg.rows import class_row

from pitlamp.documents import to_yaml
from pitlamp.evidence import bundle
from pitlamp.evidence.bundle import EdgeKey, EdgeRecord, KnownHead, Manifest
from pitlamp.evidence.raw_coverage import without_raw_frames
from pitlamp.evidence.report import Basis, Period, Report
from pitlamp.evidence.sample_table import copied_to
from pitlamp.evidence.wording import as_text
from pitlamp.orders import RawSegments
from pitlamp.profiles.profile import Profile
from pitlamp_services.audit import log as audit
from pitlamp_services.database import Connection
from pitlamp_services.evidence import raw_frames, reports
from pitlamp_services.health.profiles import profile_of
from pitlamp_services.historian import readings
from pitlamp_services.refusals import invalid


def export(
    db: Connection, asset_id: int, period: Period, job_id: int | None, key: ECKey, file: IO[bytes]
) -> Report:
    """`job_id` is from `raw_frames.order`; without one, the bundle has no raw frames."""
    asset = readings.get_asset(db, asset_id)
    delivery = raw_frames.delivery_for(db, asset_id, period, job_id) if job_id else None
    profile = profile_of(db, asset_id) or Profile(version=1, points=[])
    record = _edge_record(db, asset.edge_id, period, delivery)

    with db.transaction(), ZipFile(file, "w") as container:
        basis = reports.basis_of(db, asset_id, period, profile)
        packer = _Packer(container)
        if job_id and delivery:
            for segment, content in raw_frames.segments_of(db, job_id, delivery):
                packer.add(bundle.segment_name(segment.number), content)
        report = _examine_into(packer, db, asset_id, basis)
        report.without_raw_frames = without_raw_frames(period, delivery)
        packer.add(bundle.REPORT, report.model_dump_json(indent=1).encode())
        packer.add(bundle.REPORT_TEXT, as_text(report).encode())
        packer.add(bundle.PROFILE, to_yaml(profile).encode())
        packer.add(bundle.EDGE, record.model_dump_json(indent=1).encode())
        manifest_hash = packer.sign(key)

    audit.record_at_site(
        db,
        "evidence.exported",
        asset.site_id,
        asset=asset.name,
        start=period.start,
        end=period.end,
        job=job_id,
        manifest=manifest_hash,
    )
    return report


class _Packer:
    def __init__(self, container: ZipFile) -> None:
        self._container = container
        self._made_at = datetime.now(UTC)
        self._hashes: dict[str, str] = {}

    def add(self, name: str, content: bytes) -> None:
        self.add_file(name, io.BytesIO(content))

    def add_file(self, name: str, file: IO[bytes]) -> None:
        entry = ZipInfo(name, self._made_at.timetuple()[:6])
        entry.compress_type = ZIP_STORED if bundle.is_segment(name) else ZIP_DEFLATED
        entry.external_attr = (stat.S_IFREG | 0o644) << 16
        entry.file_size = file.seek(0, io.SEEK_END)
        if entry.file_size > bundle.largest_size_of(name):
            raise invalid(f"{name} would be larger than a bundle allows; choose a shorter period")

        digest = hashlib.sha256()
        file.seek(0)
        with self._container.open(entry, "w") as packed:
            while piece := file.read(2**20):
                digest.update(piece)
                packed.write(piece)
        self._hashes[name] = digest.hexdigest()

    def sign(self, key: ECKey) -> str:
        """Gives the manifest's hash."""
        assert key.private_key is not None
        public = key.as_pem(private=False).decode()
        manifest = Manifest(made_at=self._made_at, key=public, files=self._hashes)
        signed = manifest.model_dump_json(indent=1).encode()
        self.add(bundle.MANIFEST, signed)
        self.add(bundle.SIGNATURE, key.private_key.sign(signed, ec.ECDSA(hashes.SHA256())))
        return self._hashes[bundle.MANIFEST]


def _examine_into(packer: _Packer, db: Connection, asset_id: int, basis: Basis) -> Report:
    with (
        tempfile.TemporaryFile() as file,
        io.TextIOWrapper(file, "utf-8", newline="") as table,
        closing(reports.rows_for(db, asset_id, basis)) as rows,
    ):
        report = reports.examined(basis, copied_to(table, rows))
        table.flush()
        packer.add_file(bundle.SAMPLES, file)
    return report


def _edge_record(
    db: Connection, edge_id: int, period: Period, delivery: RawSegments | None
) -> EdgeRecord:
    keys = db.cursor(row_factory=class_row(EdgeKey)).execute(
        "SELECT thumbprint, public_key, enrolled_at, revoked_at FROM edge_keys"
        " WHERE edge_id = %s ORDER BY enrolled_at",
        [edge_id],
    )
    # The heads of the period and the first after it can vouch for an archive that turns up later.
    sent = delivery.segments if delivery else []
    heads = db.cursor(row_factory=class_row(KnownHead)).execute(
        """
        SELECT archive, number, hash, received_at FROM archive_heads
        WHERE edge_id = %(edge)s AND (
            (archive, number) IN (SELECT * FROM unnest(%(archives)s::text[], %(numbers)s::bigint[]))
            OR received_at BETWEEN %(start)s AND coalesce((
                SELECT min(received_at) FROM archive_heads
                WHERE edge_id = %(edge)s AND received_at >= %(end)s
            ), 'infinity')
        )
        ORDER BY received_at, number
        """,
        {
            "edge": edge_id,
            "archives": [segment.archive for segment in sent],
            "numbers": [segment.number for segment in sent],
            "start": period.start,
            "end": period.end,
        },
    )
    return EdgeRecord(keys=keys.fetchall(), heads=heads.fetchall(), delivery=delivery)
