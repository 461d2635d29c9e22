"""What a target is: a function of any bytes, and some sound inputs to start from."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pitlamp.errors import PitlampError


class Target(NamedTuple):
    parse: Callable[[bytes], object]
    seeds: list[bytes]
    refusals: tuple[type[Exception], ...]
    """Any other exception is a fault."""

    def __call__(self, data):
        with suppress(*self.refusals):
            self.parse(data)


TARGETS = {}
_IN_MEMORY = os.memfd_create("input")


def target(*seeds, refusals=(PitlampError,)):
    def register(parse):
        TARGETS[parse.__name__] = Target(parse, list(seeds), refusals)
        return parse

    return register


def as_file(data):
    path = Path(f"/proc/self/fd/{_IN_MEMORY}")
    path.write_bytes(data)
    return path


def pieces(data):
    """Each follows a byte that gives its length."""
    while data:
        yield data[1 : 1 + data[0]]
        data = data[1 + data[0] :]


def joined(*parts):
    return b"".join(bytes([len(part)]) + part for part in parts)


def in_chunks(data, size=7):
    return [data[at : at + size] for at in range(0, len(data), size)]
