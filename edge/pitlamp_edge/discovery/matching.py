"""Which known profiles fit a unit."""

from collections.abc import Mapping, Sequence

from pitlamp.profiles.point import Point
from pitlamp.profiles.profile import Profile
from pitlamp.profiles.raw_types import in_order
from pitlamp_edge.discovery.guessing import Behaviour, Guess
from pitlamp_edge.discovery.survey import UnitSurvey

_WORTH_SHOWING = 0.6


def matches_for(
    unit: UnitSurvey, guesses: Sequence[Guess], known: Mapping[str, Profile]
) -> dict[str, float]:
    scores = {name: round(_fit(unit, guesses, profile), 2) for name, profile in known.items()}
    ranked = sorted(scores.items(), key=lambda item: -item[1])
    return {name: score for name, score in ranked if score >= _WORTH_SHOWING}


def _fit(unit: UnitSurvey, guesses: Sequence[Guess], profile: Profile) -> float:
    """The share of its points that make sense, times the share of the data that it explains."""
    mapped = {(point.table, address) for point in profile.points for address in point.addresses}
    in_use = [guess for guess in guesses if guess.is_in_use]
    if not in_use or not profile.points:
        return 0

    covered = [guess for guess in in_use if (guess.table, guess.address) in mapped]
    explained = sum(map(_weight, covered)) / sum(map(_weight, in_use))
    by_place = {(guess.table, guess.address): guess for guess in guesses}
    sensible = sum(
        _makes_sense(point, unit, by_place.get((point.table, point.address)))
        for point in profile.points
    )
    return (sensible / len(profile.points)) ** 2 * explained


def _weight(guess: Guess) -> int:
    return 1 if guess.behaviour is Behaviour.CONSTANT else 3


def _makes_sense(point: Point, unit: UnitSurvey, guess: Guess | None) -> bool:
    registers = unit.latest(point.table, point.addresses)
    if registers is None or point.value_of(registers) is None:
        return False
    if point.flags:
        known_bits = sum(1 << bit for bit in point.flags)
        return not int.from_bytes(in_order(registers, point.order)) & ~known_bits
    if point.labels:
        return point.value_of(registers) in point.labels
    if guess is None:
        return False  # it starts in the middle of something wider

    is_moving = guess.behaviour is not Behaviour.CONSTANT
    if point.access == "write" and guess.behaviour is Behaviour.ANALOGUE:
        return False
    if not is_moving and not any(registers):
        return point.deadband == 0  # a measurement that is always nothing says little for it
    is_alike = guess.type.is_integer == point.type.is_integer and guess.registers == len(registers)
    return is_alike or guess.confidence < 0.8
