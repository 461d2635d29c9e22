"""How long to wait after a failure."""

from random import Random

FIRST_SECONDS = 0.5
LONGEST_SECONDS = 60.0


class Backoff:
    """Doubles up to a ceiling. The jitter spreads out a fleet that returns all at once."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._ceiling = FIRST_SECONDS

    def after_failure(self, at_least: float = 0) -> float:
        seconds = max(
            self._random.uniform(self._ceiling / 2, self._ceiling),
            self._random.uniform(at_least, 1.5 * at_least),
        )
        self._ceiling = min(2 * self._ceiling, LONGEST_SECONDS)
        return seconds

    def reset(self) -> None:
        self._ceiling = FIRST_SECONDS
