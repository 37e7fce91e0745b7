"""Which types of update someone reads from a bed."""

from collections.abc import Container, Iterable
from dataclasses import dataclass

from pulsetrace_service._backend import Interest
from pulsetrace_service._beds.blocks import WAVE

Watched = Container[str]
NOTHING: Watched = frozenset()


@dataclass(frozen=True, slots=True)
class _EveryType:
    with_wave: bool

    def __contains__(self, kind: object) -> bool:
        return self.with_wave or kind != WAVE


def watched_types(bed: str, interests: Iterable[Interest]) -> Watched:
    asked = [types for beds, types in interests if beds is None or bed in beds]
    named = frozenset().union(*(types for types in asked if types is not None))
    return _EveryType(WAVE in named) if None in asked else named
