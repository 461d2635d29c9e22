"""A process under a service manager, which starts it again when it ends, and does no more."""

import time

from tests.support.processes import Service

_RESTART_SECONDS = 1
_MOST_EXITS = 5


class Managed(Service):
    def __init__(self, *arguments, **options):
        self.own_exits = []
        """The last line of its log, for each time that it ended by itself."""
        self._exits_in_a_row = 0
        super().__init__(*arguments, **options)

    def start(self):
        self._is_wanted, self._started = True, time.monotonic()
        super().start()

    def kill(self):
        self._is_wanted, self._exits_in_a_row = False, 0
        self.note("kill -9")
        super().kill()

    def supervise(self):
        is_due = time.monotonic() > self._started + _RESTART_SECONDS
        if self._is_wanted and is_due and self.process.poll() is not None:
            self.own_exits.append(self.output().strip().rpartition("\n")[2])
            self._exits_in_a_row += 1
            assert self._exits_in_a_row < _MOST_EXITS, f"needs a human: see {self.log}"
            self.start()

    def note(self, words):
        with self.log.open("a") as log:
            print(f"--- {words}", file=log)

    def will_say(self, *phrases):
        """A check that the log has gained one of them since now."""
        start = self.log.stat().st_size

        def has_said():
            with self.log.open("rb") as log:
                log.seek(start)
                news = log.read().decode(errors="replace")
            return any(phrase in news for phrase in phrases)

        return has_said
