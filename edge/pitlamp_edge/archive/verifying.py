"""Checks an archive, and names every segment that is not as it was signed."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from pitlamp_edge.archive import handovers, segments
from pitlamp_edge.archive.envelope import DamagedError, Envelope, read_front
from pitlamp_edge.archive.segments import MANIFEST, Header, Manifest


@dataclass
class Verdict:
    problems: list[str] = field(default_factory=list)
    segments: dict[int, Envelope[Header]] = field(default_factory=dict)
    """Those whose header is as it was signed, by the number in it."""
    signers: Collection[str] = ()
    manifest: Manifest | None = None


def verify(folder: Path, keys: Collection[str] = (), heads: Collection[str] = ()) -> Verdict:
    """With no `keys`, all must be signed by one key, whichever, or by those it handed over to.

    Each of `heads` must be in it.
    """
    verdict, files = Verdict(), segments.numbered_files(folder)
    manifest = verdict.manifest = _manifest(folder, verdict.problems)

    signed: dict[Path, Envelope[Header]] = {}
    for path in sorted(folder.glob(f"*{segments.SUFFIX}")):
        try:
            signed[path] = envelope = _authentic_header(path)
            if not (manifest and manifest.is_emptied(envelope.header.number)):
                segments.check_body(segments.read_body(path, envelope), envelope.header)
        except DamagedError as error:
            verdict.problems.append(f"{path.name} is changed: {error}")

    everything = [*(each.header for each in signed.values()), *filter(None, [manifest])]
    verdict.signers = keys or handovers.main_line(folder, (each.signer for each in everything))
    archive = manifest.archive if manifest else _commonest_archive(signed)
    if manifest and manifest.signer not in verdict.signers:
        verdict.problems.append(f"{MANIFEST} is signed by another key, {manifest.signer}")

    for path, envelope in signed.items():
        if problem := _out_of_place(path, envelope.header, archive, verdict.signers):
            verdict.problems.append(f"{path.name} {problem}")
        if envelope.header.archive == archive:
            verdict.segments.setdefault(envelope.header.number, envelope)

    if not keys:
        verdict.problems += _signed_after_handover(signed, manifest, list(verdict.signers))
    verdict.problems += _missing(folder, files.keys() | verdict.segments.keys(), manifest)
    verdict.problems += _broken_links(folder, verdict.segments, manifest)
    hashes = {envelope.hash for envelope in verdict.segments.values()}
    verdict.problems += [
        f"no segment has the hash {head}" for head in heads if head.lower() not in hashes
    ]
    return verdict


def _manifest(folder: Path, problems: list[str]) -> Manifest | None:
    path = folder / MANIFEST
    try:
        if not path.exists():
            raise DamagedError("it is missing, so segments could be gone from either end unnoticed")
        envelope = read_front(path, Manifest)
        if not envelope.is_authentic or path.stat().st_size != len(envelope.front):
            raise DamagedError("it is changed")
    except DamagedError as error:
        problems.append(f"{MANIFEST}: {error}")
        return None
    return envelope.header


def _authentic_header(path: Path) -> Envelope[Header]:
    envelope = segments.read_header(path)
    if not envelope.is_authentic:
        raise DamagedError("its signature does not fit its header")
    return envelope


def _commonest_archive(signed: dict[Path, Envelope[Header]]) -> str:
    counts = Counter(envelope.header.archive for envelope in signed.values())
    return counts.most_common(1)[0][0] if counts else ""


def _out_of_place(path: Path, header: Header, archive: str, signers: Collection[str]) -> str | None:
    if header.signer not in signers:
        return f"is signed by another key, {header.signer}"
    if header.archive != archive:
        return "belongs to another archive"
    if path != segments.path_of(path.parent, header.number):
        return f"is out of order: it holds segment {header.number}"
    return None


def _signed_after_handover(
    signed: dict[Path, Envelope[Header]], manifest: Manifest | None, line: list[str]
) -> Iterator[str]:
    """Anybody can hand over to the true key, but cannot then sign what comes after that key's."""
    in_order = [(path.name, envelope.header.signer) for path, envelope in signed.items()]
    newest = 0
    for name, signer in in_order + ([(MANIFEST, manifest.signer)] if manifest else []):
        if signer in line:
            if line.index(signer) < newest:
                yield f"{name} is signed by a key that had been replaced, {signer}"
            newest = max(newest, line.index(signer))


def _missing(folder: Path, present: Collection[int], manifest: Manifest | None) -> Iterator[str]:
    """Even a segment older than the manifest's first must lead up to the head, link by link."""
    ends = [min([manifest.first, *present]) - 1, manifest.last + 1] if manifest else []
    for before, after in pairwise(sorted({*present, *ends})):
        first, last = (segments.path_of(folder, number).name for number in (before + 1, after - 1))
        if after - before == 2:
            yield f"{first} is missing"
        elif after - before > 2:
            yield f"{first} to {last} are missing"


def _broken_links(
    folder: Path, chain: dict[int, Envelope[Header]], manifest: Manifest | None
) -> Iterator[str]:
    for number, envelope in sorted(chain.items()):
        if after := chain.get(number + 1):
            expected = after.header.previous
        elif manifest and number == manifest.last:
            expected = manifest.head
        else:
            continue
        if envelope.hash != expected:
            name = segments.path_of(folder, number).name
            yield f"{name} is changed: it is not the one that the chain names"
