import time


def eventually(check, seconds=90):
    """The first true result of `check`. The limit only ends a test that has already failed."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.05)
    return result
