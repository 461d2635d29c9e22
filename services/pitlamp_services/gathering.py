"""Answers many requests' questions together, as a query costs far more than one of its rows."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

_Question = TypeVar("_Question")
_Answer = TypeVar("_Answer")

_GATHERING_SECONDS = 0.05


class Gatherer(Generic[_Question, _Answer]):
    """A lone question is answered at once. Once they overlap, each group waits for company."""

    def __init__(self, answer_all: Callable[[list[_Question]], Sequence[_Answer]]) -> None:
        self._answer_all = answer_all
        self._thread = ThreadPoolExecutor(1)  # its own, so that slow routes cannot hold it up
        self._lock = threading.Lock()
        self._questions: list[_Question] = []
        self._answers: Future[Sequence[_Answer]]
        self._next_group_at = 0.0

    async def ask(self, question: _Question) -> _Answer:
        with self._lock:
            if not self._questions:
                self._answers = self._thread.submit(self._answer_a_group)
            answers, place = self._answers, len(self._questions)
            self._questions.append(question)
        # Shielded, since a caller that gives up must not cancel the others' answers.
        return (await asyncio.shield(asyncio.wrap_future(answers)))[place]

    def _answer_a_group(self) -> Sequence[_Answer]:
        time.sleep(max(0, self._next_group_at - time.monotonic()))
        with self._lock:
            questions, self._questions = self._questions, []
        if len(questions) > 1:
            self._next_group_at = time.monotonic() + _GATHERING_SECONDS
        return self._answer_all(questions)
