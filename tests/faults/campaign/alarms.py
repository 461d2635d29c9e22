"""The alarms that there should be, worked out from docs/rules.md and without the engine."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class Alarm:
    raised_at: int
    count: int = 1
    cleared_at: int | None = None


class Rule(NamedTuple):
    code: str
    above: int
    until_below: int
    on_delay_ms: int
    fold_within_ms: int

    def as_written(self):
        return {
            "code": self.code,
            "severity": "amber",
            "when": f"Level > {self.above}",
            "until": f"Level < {self.until_below}",
            "on_delay": f"{self.on_delay_ms / 1000}s",
            "fold_within": f"{self.fold_within_ms / 1000}s",
            "explanation": "The level is high.",
            "advice": "Lower it.",
        }

    def alarms(self, readings):
        """From (microseconds, level) in order. A level of None begins a gap."""
        alarms, high_since = [], None
        for time, level in readings:
            if high_since is not None and (due := high_since + 1000 * self.on_delay_ms) < time:
                self._raise(alarms, due)
                high_since = None

            if alarms and alarms[-1].cleared_at is None:
                if level is not None and level < self.until_below:
                    alarms[-1].cleared_at = time
            elif level is None or level <= self.above:
                high_since = None
            elif high_since is None:
                high_since = time
        return alarms

    def _raise(self, alarms, time):
        if alarms and time - alarms[-1].cleared_at <= 1000 * self.fold_within_ms:
            alarms[-1].count += 1
            alarms[-1].cleared_at = None
        else:
            alarms.append(Alarm(time))


RULES = [
    Rule("High", above=800, until_below=300, on_delay_ms=0, fold_within_ms=400),
    Rule("Raised for long", above=400, until_below=400, on_delay_ms=500, fold_within_ms=1000),
]
