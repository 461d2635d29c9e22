"""Starts the agent's clock, and keeps what the next start needs to know of it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal
from uuid import UUID

from pydantic import BaseModel, ValidationError

from pitlamp.errors import PitlampError
from pitlamp.model import ONLINE, Quality, Sample
from pitlamp.process.private_files import write_private_file
from pitlamp.times import SECOND, Microseconds
from pitlamp_edge import clock
from pitlamp_edge.spool.intake import Intake
from pitlamp_edge.steering import Course

FILE_NAME = "clock.json"

_ASKING_SECONDS = 1
_LOOK_SECONDS = 1
_WORTH_A_GAP = 60 * SECOND
_SYSTEM_SLACK = SECOND // 10
_HOPELESS_LEAD = 86_400 * SECOND


class _Saved(BaseModel):
    version: Literal[1] = 1
    boot_id: UUID
    offset: int
    """The true time less the monotonic time."""
    system_lead: int
    is_a_guess: bool


class Timekeeper:
    def __init__(self, data_dir: Path, intake: Intake, *, has_centre: bool = True) -> None:
        self._intake, self._has_centre = intake, has_centre
        self._online: dict[str, Sample] = {}
        intake.observe(self._note_online)
        self._path = data_dir / FILE_NAME
        self._saved: _Saved | None = None
        with suppress(OSError, ValidationError):
            self._saved = _Saved.model_validate_json(self._path.read_bytes())

    def start(self, last_logged: Microseconds, ask_centre: Callable[[], None]) -> bool:
        """False if the clock starts before `last_logged`, which the centre says is far ahead."""
        saved = self._saved
        system_lead = saved.system_lead if saved and self._has_centre else 0
        if saved and self._has_centre and saved.boot_id == clock.read_clocks().boot_id:
            offset, is_a_guess = saved.offset, saved.is_a_guess
        else:
            # A lead is taken off but a lag is not added, as it is far easier to catch up.
            system = max(0, clock.system_time() - system_lead)
            offset, is_a_guess = system - clock.monotonic_time(), system < last_logged
        if is_a_guess:
            offset = max(offset, last_logged - clock.monotonic_time())
        clock.set_course(Course(offset), is_a_guess=is_a_guess)

        asking = threading.Thread(target=ask_centre, daemon=True)
        asking.start()
        asking.join(_ASKING_SECONDS)

        now, true = clock.monotonic_time(), clock.true_time()
        lead = max(0, last_logged - true)
        goes_on = lead < _HOPELESS_LEAD
        lead = lead if goes_on else 0
        clock.set_course(Course(true + lead - now, now, lead), is_a_guess=not clock.is_set(true))
        self.save()
        return goes_on

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_LOOK_SECONDS):
            self.look()
        self.save()

    def look(self) -> None:
        """The system's clock counts only where there is nothing better."""
        is_better = not clock.is_set(clock.true_time()) and clock.system_time() > clock.wall_time()
        if is_better or not self._has_centre:
            self.steer(clock.system_time() - _SYSTEM_SLACK, clock.monotonic_time())
        self.save()

    def steer(self, date: Microseconds, asked: Microseconds) -> None:
        """Time that is skipped is a gap, or values would seem to have held all through it."""
        skipped = clock.steer(date, asked)
        if len(skipped) > _WORTH_A_GAP:
            known = [each for each in list(self._online.values()) if each.quality is Quality.GOOD]
            gaps = [Sample(each.asset, ONLINE, skipped[0], 0, Quality.STALE) for each in known]
            self._intake.put([], past=gaps + [each._replace(time=skipped[-1]) for each in known])

    def _note_online(self, samples: list[Sample]) -> None:
        self._online.update({each.asset: each for each in samples if each.point == ONLINE})

    def save(self) -> None:
        true, old = clock.true_time(), self._saved
        new = _Saved(
            boot_id=clock.read_clocks().boot_id,
            offset=true - clock.monotonic_time(),
            system_lead=max(0, clock.system_time() - true),
            is_a_guess=not clock.is_set(true),
        )
        if (
            old is None
            or (old.boot_id, old.is_a_guess) != (new.boot_id, new.is_a_guess)
            or max(abs(old.offset - new.offset), abs(old.system_lead - new.system_lead)) > SECOND
        ):
            with suppress(OSError, PitlampError):  # a full disk must not stop the clock
                write_private_file(self._path, new.model_dump_json().encode())
                self._saved = new
