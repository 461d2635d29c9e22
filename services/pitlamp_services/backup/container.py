"""A backup file: a header, then records that are each compressed, and checksummed or encrypted.

A record's seal covers the header and its own number, and the last record says that it is the last.
So none can be changed, dropped, moved or taken from another backup unnoticed.
"""

import hashlib
import secrets
import struct
from collections.abc import Iterator
from enum import IntEnum
from itertools import count
from typing import IO

import zstandard
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from pitlamp.errors import PitlampError

MAGIC = b"PLBACKUP"
VERSION = 1
RECORD_BYTES = 2**20

_HEADER = struct.Struct(">8sB?16s")  # magic, version, whether it is encrypted, salt
_DIGEST_BYTES = 32
_LARGEST_RECORD = 16 * RECORD_BYTES
_SCRYPT_COST = 2**17


class Kind(IntEnum):
    CONTENTS = 1
    TABLE = 2
    ROWS = 3
    END = 4


class _Seal:
    def __init__(self, header: bytes, passphrase: str | None) -> None:
        self._header = header
        self._cipher = None
        if passphrase is not None:
            stretching = Scrypt(salt=header, length=32, n=_SCRYPT_COST, r=8, p=1)
            self._cipher = AESGCM(stretching.derive(passphrase.encode()))

    def close(self, number: int, content: bytes) -> bytes:
        if self._cipher:
            return self._cipher.encrypt(number.to_bytes(12), content, self._header)
        return content + hashlib.sha256(self._header + number.to_bytes(12) + content).digest()

    def open(self, number: int, sealed: bytes) -> bytes:
        """Raises InvalidTag if it is not as it was closed."""
        if self._cipher:
            return self._cipher.decrypt(number.to_bytes(12), sealed, self._header)
        if self.close(number, sealed[:-_DIGEST_BYTES]) != sealed:
            raise InvalidTag
        return sealed[:-_DIGEST_BYTES]


class Writer:
    def __init__(self, file: IO[bytes], passphrase: str | None) -> None:
        header = _HEADER.pack(MAGIC, VERSION, passphrase is not None, secrets.token_bytes(16))
        file.write(header + hashlib.sha256(header).digest())
        self._file = file
        self._seal = _Seal(header, passphrase)
        self._numbers = count()
        self._compressor = zstandard.ZstdCompressor()

    def add(self, kind: Kind, content: bytes = b"") -> None:
        packed = self._compressor.compress(bytes([kind]) + content)
        sealed = self._seal.close(next(self._numbers), packed)
        self._file.write(len(sealed).to_bytes(4) + sealed)


class Reader:
    def __init__(self, file: IO[bytes], passphrase: str | None) -> None:
        self._file = file
        header = file.read(_HEADER.size)
        if not header.startswith(MAGIC):
            raise PitlampError("this is not a Pitlamp backup")
        digest = self._read(_DIGEST_BYTES)
        _, version, self._is_encrypted, _ = _HEADER.unpack(header)
        if version > VERSION:
            raise PitlampError(
                f"the backup has format version {version}; this release reads {VERSION}"
            )
        if digest != hashlib.sha256(header).digest():
            raise PitlampError("the backup is damaged in its header")
        if self._is_encrypted and passphrase is None:
            raise PitlampError("the backup is encrypted: give --passphrase-file")
        if passphrase is not None and not self._is_encrypted:
            # Whoever relies on the passphrase must not be handed a file that anybody could write.
            raise PitlampError("the backup is not encrypted: leave out --passphrase-file")
        self._seal = _Seal(header, passphrase)

    def records(self) -> Iterator[tuple[Kind, bytes]]:
        """From the start at each call. Only a whole file lets it end without an error."""
        self._file.seek(_HEADER.size + _DIGEST_BYTES)
        for number in count():
            kind, content = self._next_record(number)
            if kind is Kind.END:
                break
            yield kind, content
        if self._file.read(1):
            raise PitlampError("the backup is damaged: something follows its end")

    def _next_record(self, number: int) -> tuple[Kind, bytes]:
        place = self._file.tell()
        size = int.from_bytes(self._read(4))
        try:
            if size <= _LARGEST_RECORD:
                packed = self._seal.open(number, self._read(size))
                if 0 < zstandard.frame_content_size(packed) <= _LARGEST_RECORD:
                    content = zstandard.decompress(packed)
                    return Kind(content[0]), content[1:]
        except (InvalidTag, ValueError, zstandard.ZstdError):
            if self._is_encrypted and number == 0:
                raise PitlampError("the passphrase is wrong, or the backup is damaged") from None
        raise PitlampError(f"the backup is damaged, in the record at byte {place:,}")

    def _read(self, size: int) -> bytes:
        if len(content := self._file.read(size)) < size:
            raise PitlampError(f"the backup is cut off, or damaged, at byte {self._file.tell():,}")
        return content
