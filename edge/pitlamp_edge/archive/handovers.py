"""A key's signed word that another follows it, so that one archive can span both."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pitlamp.process.private_files import write_private_file
from pitlamp_edge.archive.envelope import (
    READABLE,
    DamagedError,
    Signed,
    SigningKey,
    read_front,
    sign,
)

SUFFIX = ".handover"


class Handover(Signed):
    successor: str
    """A thumbprint."""


def write(folder: Path, old_key: SigningKey, successor: str) -> None:
    envelope = sign(Handover(archive="", successor=successor), old_key)
    write_private_file(folder / f"{envelope.header.signer}{SUFFIX}", envelope.front, READABLE)


def main_line(folder: Path, signers: Iterable[str]) -> list[str]:
    """The keys that handed over to each other and signed the most, oldest first."""
    counts, successors = Counter(signers), _successors(folder)

    def line_from(key: str) -> list[str]:
        line = [key]
        while line[-1] in successors and successors[line[-1]] not in line:
            line.append(successors[line[-1]])
        return line

    return max(map(line_from, counts), key=lambda line: sum(counts[k] for k in line), default=[])


def _successors(folder: Path) -> dict[str, str]:
    successors = {}
    for path in sorted(folder.glob(f"*{SUFFIX}")):
        with suppress(DamagedError):  # its successor's segments are then named as another key's
            envelope = read_front(path, Handover)
            if envelope.is_authentic:
                successors[envelope.header.signer] = envelope.header.successor
    return successors
