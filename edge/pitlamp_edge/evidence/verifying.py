"""Checks a bundle, and names everything in it that is not as it should be."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar
from zipfile import ZipFile

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from joserfc.jwk import ECKey
from pydantic import BaseModel, ValidationError

from pitlamp.documents import parse_document
from pitlamp.errors import PitlampError, first_problem
from pitlamp.evidence import bundle
from pitlamp.evidence.bundle import EdgeRecord, Manifest
from pitlamp.evidence.examining import examine
from pitlamp.evidence.raw_coverage import without_raw_frames
from pitlamp.evidence.report import Report
from pitlamp.evidence.sample_table import rows_in
from pitlamp.evidence.wording import as_text
from pitlamp.profiles.profile import Profile
from pitlamp_edge.evidence.container import content_of, hash_of, open_bundle
from pitlamp_edge.evidence.segment_checks import SegmentChecks

_Document = TypeVar("_Document", bound=BaseModel)


@dataclass
class Verdict:
    problems: list[str] = field(default_factory=list)
    signer: str = ""
    report: Report | None = None
    segments: int = 0
    anchored_segments: int = 0


class _Versioned(BaseModel):
    version: int


def verify(path: Path, key: str | None = None) -> Verdict:
    """`key` is the thumbprint of the centre that should have signed it."""
    verdict = Verdict()
    with open_bundle(path) as container:
        try:
            for problem in _problems(container, key, verdict):
                if problem not in verdict.problems:
                    verdict.problems.append(problem)
        except PitlampError as error:  # nothing further can be checked
            verdict.problems.append(str(error))
    return verdict


def _problems(container: ZipFile, key: str | None, verdict: Verdict) -> Iterator[str]:
    manifest, verdict.signer = _signed_manifest(container)
    if key is not None and key != verdict.signer:
        raise PitlampError(f"{bundle.MANIFEST} is signed by another key, {verdict.signer}")

    intact: set[str] = set()
    yield from _changed_files(container, manifest, intact)
    if bundle.EDGE not in intact:
        return
    record = _parsed(container, bundle.EDGE, EdgeRecord)
    checks = SegmentChecks(record)
    yield from checks.problems(container, intact)
    verdict.segments, verdict.anchored_segments = len(checks.sound), checks.anchored()

    if intact.issuperset(bundle.CONTENTS):
        verdict.report = _parsed(container, bundle.REPORT, Report)
        yield from _unfounded(container, verdict.report, record)


def _signed_manifest(container: ZipFile) -> tuple[Manifest, str]:
    version = _parsed(container, bundle.MANIFEST, _Versioned).version
    if version != bundle.VERSION:
        raise PitlampError(f"it has format version {version}; this release reads {bundle.VERSION}")
    manifest = _parsed(container, bundle.MANIFEST, Manifest)
    signature = content_of(container, bundle.SIGNATURE)
    signed = content_of(container, bundle.MANIFEST)
    try:
        key = serialization.load_pem_public_key(manifest.key.encode())
        if not (isinstance(key, ec.EllipticCurvePublicKey) and key.curve.name == "secp256r1"):
            raise InvalidSignature
        key.verify(signature, signed, ec.ECDSA(hashes.SHA256()))
    except (InvalidSignature, UnsupportedAlgorithm, ValueError):
        raise PitlampError(f"{bundle.MANIFEST} is changed: its signature does not fit") from None
    return manifest, ECKey.import_key(key).thumbprint()


def _changed_files(container: ZipFile, manifest: Manifest, intact: set[str]) -> Iterator[str]:
    present = set(container.namelist()) - {bundle.MANIFEST, bundle.SIGNATURE, "segments/"}
    listed = {name for name in manifest.files if name in bundle.CONTENTS or bundle.is_segment(name)}
    for name in sorted(present | listed | set(bundle.CONTENTS)):
        if name not in present:
            yield f"{name} is missing"
        elif name not in listed:
            yield f"{name} is extra: it is no signed part of the bundle"
        elif hash_of(container, name) != manifest.files[name]:
            yield f"{name} is changed: it does not have the hash in the manifest"
        else:
            intact.add(name)


def _unfounded(container: ZipFile, report: Report, record: EdgeRecord) -> Iterator[str]:
    profile = parse_document(content_of(container, bundle.PROFILE), Profile, bundle.PROFILE)
    if profile.envelope != report.basis.envelope:
        yield f"{bundle.REPORT} does not have the envelope of {bundle.PROFILE}"

    with io.TextIOWrapper(container.open(bundle.SAMPLES), "utf-8", newline="") as table:
        try:
            again = examine(report.basis, rows_in(table))
        except PitlampError as error:
            raise PitlampError(f"{bundle.SAMPLES}: {error}") from None
    again.without_raw_frames = without_raw_frames(report.basis, record.delivery)

    for part in Report.model_fields:
        if getattr(report, part) != getattr(again, part):
            yield f"{bundle.REPORT} does not follow from the bundle: `{part}` comes out otherwise"
    if content_of(container, bundle.REPORT_TEXT) != as_text(again).encode():
        yield f"{bundle.REPORT_TEXT} does not follow from the bundle"


def _parsed(container: ZipFile, name: str, kind: type[_Document]) -> _Document:
    try:
        return kind.model_validate_json(content_of(container, name))
    except ValidationError as error:
        raise PitlampError(f"{name} cannot be read: {first_problem(error)!a}") from None
