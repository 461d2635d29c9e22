"""What each kind of command does."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from pitlamp.commands import (
    Diagnose,
    Diagnostics,
    FetchLogs,
    Output,
    ReadNow,
    Restart,
    State,
    Task,
    Write,
)
from pitlamp_edge.commands import outcomes
from pitlamp_edge.commands.allow_list import AllowList
from pitlamp_edge.commands.outcomes import Outcome
from pitlamp_edge.sources.source import NotDoneError, Source


class Actions:
    def __init__(
        self,
        sources: Sequence[Source[Any]],
        allow_list: AllowList,
        logs: Callable[[], list[str]],
        diagnose: Callable[[], Diagnostics],
    ) -> None:
        self._sources = {source.wanted.name: source for source in sources}
        self._allow_list = allow_list
        self._logs = logs
        self._diagnose = diagnose

    def lane_of(self, task: Task) -> str | None:
        """The source whose equipment it waits for. A restart must not wait behind a stuck read."""
        found = self._find(task.asset) if isinstance(task, ReadNow | Write) else None
        return found[0].wanted.name if found else None

    def perform(self, task: Task, deadline: float) -> Outcome:
        match task:
            case Write():
                read_back = self._allow_list.write(task.asset, task.point, task.value, deadline)
                return outcomes.of_write(task.value, read_back)
            case ReadNow():
                if (found := self._find(task.asset)) is None:
                    raise NotDoneError(f"there is no asset {task.asset!r}")
                source, unit = found
                source.read_now(unit, deadline)
            case Restart():
                if task.source not in self._sources:
                    raise NotDoneError(f"the sources are {', '.join(self._sources)}")
                self._sources[task.source].restart()
            case FetchLogs():
                return Outcome(State.DONE, output=Output(logs=self._logs()))
            case Diagnose():
                return Outcome(State.DONE, output=Output(diagnostics=self._diagnose()))
        return Outcome(State.DONE)

    def show(self, assets: Collection[str]) -> None:
        for source in self._sources.values():
            units = map(source.wanted.unit_named, assets)
            source.show({unit for unit in units if unit is not None})

    def _find(self, asset: str) -> tuple[Source[Any], int] | None:
        for source in self._sources.values():
            if (unit := source.wanted.unit_named(asset)) is not None:
                return source, unit
        return None
