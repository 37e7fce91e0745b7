"""Follows the rhythm of a channel with a particle filter."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from pulsetrace._state import Stateful
from pulsetrace.pipelines._tick import Source, Stage, Tick


@dataclass(frozen=True, kw_only=True)
class TrackerOptions:
    enabled: bool = False
    method: Literal["fast", "optimal", "mpf"] = "fast"
    particles: int = 96
    harmonics: int | None = None
    min_hz: float | None = None
    max_hz: float | None = None
    details: bool = False
    lag_s: float = 4.0


class Tracked(NamedTuple):
    hz: float | None
    confidence: float
    next_beat: float | None


class ChannelTracker(Stateful):
    def __init__(self, source: Source, options: TrackerOptions, *, neonatal: bool = False) -> None:
        pass

    def update(self, tick: Tick) -> Tracked:
        return Tracked(None, 0.0, None)


class TrackerStage(Stage):
    def __init__(self, source: Source, options: TrackerOptions) -> None:
        pass

    def update(self, tick: Tick) -> None:
        pass
