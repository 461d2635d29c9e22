"""Errors that a user can act on."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `decode` starts a tenth of a second sooner without pydantic
    from pydantic import ValidationError
    from pydantic_core import ErrorDetails


class PitlampError(Exception):
    """The message names the cause. The command line prints it without a traceback."""


def cause_of(problem: ErrorDetails) -> str:
    return problem["msg"].removeprefix("Value error, ")


def place_of(problem: ErrorDetails) -> str:
    """A path such as `series[3].times`."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step:.60}" for step in problem["loc"])
    return "".join(steps).removeprefix(".")


def first_problem(error: ValidationError) -> str:
    problem = error.errors(include_url=False, include_input=False)[0]
    place = place_of(problem)
    return f"{place}: {cause_of(problem)}" if place else cause_of(problem)
