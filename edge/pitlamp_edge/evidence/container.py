"""Opens a ZIP file that a stranger may have made. Nothing in it is ever written to disk."""

import hashlib
import re
import stat
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from pitlamp.errors import PitlampError
from pitlamp.evidence import bundle

_UNPACKING_ERRORS = (BadZipFile, EOFError, NotImplementedError, OSError, ValueError, zlib.error)
_PLAIN_PATH = re.compile(r"[\w-][\w.-]{0,99}(/[\w-][\w.-]{0,99})?", re.ASCII)
_MOST_EXPANSION = 200
_HARMLESS_SIZE = 2**20
_ENCRYPTED = 0x41


@contextmanager
def open_bundle(path: Path) -> Iterator[ZipFile]:
    """Judges by the directory alone. ZipFile then gives no more of a file than that declares."""
    try:
        container = ZipFile(path)
    except (BadZipFile, NotImplementedError, ValueError):
        raise PitlampError(f"{path} is no bundle: it is not a whole ZIP file") from None
    with container:
        if oddity := next(_oddities(container.infolist(), path.stat().st_size), None):
            raise PitlampError(f"{path} is refused: {oddity}")
        yield container


def content_of(container: ZipFile, name: str) -> bytes:
    try:
        with container.open(name) as file:
            # Without a size, all is unpacked before it is cut to the declared length.
            return file.read(container.getinfo(name).file_size + 1)
    except KeyError:
        raise PitlampError(f"{name} is missing") from None
    except _UNPACKING_ERRORS:
        raise PitlampError(f"{name} is changed: it cannot be unpacked") from None


def hash_of(container: ZipFile, name: str) -> str | None:
    digest = hashlib.sha256()
    try:
        with container.open(name) as file:
            while piece := file.read(2**20):
                digest.update(piece)
    except _UNPACKING_ERRORS:
        return None
    return digest.hexdigest()


def _oddities(entries: list[ZipInfo], size_on_disk: int) -> Iterator[str]:
    if len(entries) > bundle.MOST_FILES:
        yield f"it has more than {bundle.MOST_FILES:,} files"
    if sum(entry.file_size for entry in entries) > _MOST_EXPANSION * size_on_disk + _HARMLESS_SIZE:
        yield f"it would unpack to more than {_MOST_EXPANSION} times its size"

    counts = Counter(entry.filename for entry in entries)
    for entry in entries:
        name = entry.orig_filename
        if name == "segments/" and not entry.file_size:
            continue  # archivers add it when they pack the folder again
        if not _PLAIN_PATH.fullmatch(name):
            yield f"it has the odd path {name[:200]!a}"
        if counts[name] > 1:
            yield f"it has {name} more than once"
        if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG):
            yield f"{name} is no plain file"
        if entry.flag_bits & _ENCRYPTED or entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            yield f"{name} is encrypted, or packed in an unusual way"
        if entry.file_size > bundle.largest_size_of(name):
            yield f"{name} is larger than the format allows"
