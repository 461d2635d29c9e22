"""Everything that discovery has to say, for programs and for people."""

from collections.abc import Iterator, Mapping

from pitlamp.discovery import Discovery, FoundBlock, FoundUnit, FoundValue
from pitlamp.profiles.point import Point
from pitlamp.profiles.profile import MOST_POINTS, Profile, shipped_names, shipped_profile
from pitlamp.profiles.raw_types import RawType
from pitlamp.times import SECOND
from pitlamp_edge.discovery.guessing import Guess, guesses_for
from pitlamp_edge.discovery.matching import matches_for
from pitlamp_edge.discovery.survey import Survey, UnitSurvey


def discovery_of(survey: Survey, known: Mapping[str, Profile]) -> Discovery:
    profiles = {name: shipped_profile(name) for name in shipped_names()} | dict(known)
    bus = survey.statistics
    return Discovery(
        cycle_requests=bus.cycle_requests,
        cycle_seconds=bus.cycle_time / SECOND or None,
        silent_units=[
            n for n, unit in sorted(bus.units.items()) if n and not (unit.ok or unit.exceptions)
        ],
        units=[_found(unit, profiles) for unit in survey.units_that_answered()],
    )


def _found(unit: UnitSurvey, profiles: Mapping[str, Profile]) -> FoundUnit:
    guesses = guesses_for(unit.blocks)
    in_use = [guess for guess in guesses if guess.is_in_use]
    points = list(map(_point, in_use))
    description = (
        f"A draft for unit {unit.number}, guessed from traffic. "
        "Names, scales and units are yours to give."
    )
    return FoundUnit(
        bus=unit.bus,
        unit=unit.number,
        blocks=list(_blocks(unit)),
        values=[
            FoundValue(**guess._asdict() | {"latest": point.shown(point.value_of(guess.latest))})
            for guess, point in zip(in_use, points, strict=True)
        ],
        always_zero=sum(guess.registers for guess in guesses if not guess.is_in_use),
        matches=matches_for(unit, guesses, profiles),
        draft=Profile(version=1, description=description, points=points[:MOST_POINTS]),
    )


def _blocks(unit: UnitSurvey) -> Iterator[FoundBlock]:
    for span in sorted({*unit.blocks, *unit.written}):
        reads = unit.blocks[span].reads if span in unit.blocks else 0
        yield FoundBlock(
            table=span.table,
            address=span.address,
            count=span.size,
            reads=reads,
            writes=unit.written[span],
        )


def _point(guess: Guess) -> Point:
    return Point(
        name=f"{guess.table.capitalize()} {guess.address}",
        description=f"{guess.behaviour}; {guess.confidence:.0%} sure of the type",
        table=guess.table,
        address=guess.address,
        type=guess.type,
        order=guess.order,
        length=guess.registers if guess.type is RawType.STRING else None,
    )
