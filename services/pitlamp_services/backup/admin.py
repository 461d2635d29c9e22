"""`pitlamp admin backup` and `restore`."""

import os
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Annotated

import psycopg
import typer

from pitlamp.encodings import marked_encoding
from pitlamp.errors import PitlampError
from pitlamp.process.private_files import sync_folder
from pitlamp.times import to_iso
from pitlamp_services.backup import restoring, saving
from pitlamp_services.backup.container import Reader, Writer
from pitlamp_services.backup.progress import say
from pitlamp_services.database import connect, server_url
from pitlamp_services.settings import DataDir, load_settings
from pitlamp_services.tls import authorities

_STREAM = Path("-")
_SHORTEST_PASSPHRASE = 12
_LARGEST_PASSPHRASE_FILE = 4096

PassphraseFile = Annotated[
    Path | None, typer.Option(help="A file whose one line is the passphrase that encrypts it.")
]


def backup(
    file: Annotated[Path, typer.Argument(help="A new file, or - for standard output.")],
    passphrase_file: PassphraseFile = None,
    data_dir: DataDir = None,
) -> None:
    """Write the whole centre to one file, keys included. The centre may be running."""
    settings, passphrase = load_settings(data_dir), _passphrase_in(passphrase_file)
    if passphrase is not None and len(passphrase) < _SHORTEST_PASSPHRASE:
        raise PitlampError(f"the passphrase needs at least {_SHORTEST_PASSPHRASE} characters")
    authority = authorities.in_folder(settings.data_dir)

    # Not migrated first: a backup before an upgrade must still suit the earlier release.
    with _new_file(file) as out, server_url(settings, create=False) as url, connect(url) as db:
        try:
            rows = saving.save(db, Writer(out, passphrase), authority)
        except psycopg.Error as error:
            raise PitlampError(f"the backup has failed: {error}") from None
    caution = "" if passphrase else " It holds the centre's keys, and is not encrypted."
    say(f"Saved {rows:,} rows.{caution}")


def restore(
    file: Annotated[Path, typer.Argument(help="The backup, or - for standard input.")],
    passphrase_file: PassphraseFile = None,
    check: Annotated[bool, typer.Option("--check", help="Only check the file.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Fill an empty install from a backup: with all of it, or nothing."""
    passphrase = _passphrase_in(passphrase_file)
    with _readable_twice(file) as source:
        reader = Reader(source, passphrase)
        contents, rows = restoring.examine(reader)
        if not check:
            with server_url(load_settings(data_dir)) as url:
                restoring.restore(url, reader, contents)
    outcome = "The backup is whole:" if check else "Restored"
    say(f"{outcome} {rows:,} rows of {to_iso(contents.made_at)}, schema {contents.schema_version}.")


@contextmanager
def _new_file(path: Path) -> Iterator[IO[bytes]]:
    """For its owner only, and under its name only once it is whole."""
    if path == _STREAM:
        if sys.stdout.isatty():
            raise PitlampError("a backup cannot go to a terminal: name a file, or redirect it")
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if os.path.lexists(path):
        raise PitlampError(f"{path} exists, and may be the only good backup; choose another name")
    try:
        descriptor, name = tempfile.mkstemp(".unfinished", f"{path.name}.", path.parent)
    except OSError as error:
        raise PitlampError(f"cannot write in {path.parent}: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        Path(name).rename(path)
        sync_folder(path.parent)
    finally:
        Path(name).unlink(missing_ok=True)


@contextmanager
def _readable_twice(path: Path) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        file = sys.stdin.buffer if path == _STREAM else stack.enter_context(path.open("rb"))
        if file.seekable():
            yield file
            return
        copy = stack.enter_context(tempfile.TemporaryFile())
        say(f"copying the backup to {tempfile.gettempdir()}, to check it first")
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        yield copy


def _passphrase_in(path: Path | None) -> str | None:
    """The same however an editor has saved it, since it may be typed anew years later."""
    if path is None:
        return None
    with path.open("rb") as file:
        content = file.read(_LARGEST_PASSPHRASE_FILE + 1)
    try:
        text = content.decode(marked_encoding(content) or "utf-8").strip()
    except UnicodeDecodeError:
        text = ""
    if len(content) > _LARGEST_PASSPHRASE_FILE or len(text.splitlines()) != 1 or "\0" in text:
        raise PitlampError(
            f"{path} must hold one line of UTF-8, of {_LARGEST_PASSPHRASE_FILE:,} bytes at most"
        )
    return unicodedata.normalize("NFC", text)
