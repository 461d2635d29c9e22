"""How memory is managed in a process that has many threads, and runs for months."""

import ctypes

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_LARGE_BLOCK = 2**17


def tune() -> None:
    """Before any thread starts. The settings of malloc are glibc's; others do without."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        # Otherwise each thread keeps the most that it has ever used, and no other can have it.
        mallopt(_M_ARENA_MAX, 1)
        # Fixed, so that a compressor's tables go back to the system as soon as they are freed.
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BLOCK)
