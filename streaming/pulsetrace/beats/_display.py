"""Chooses the rate to show, from counted beats and a tracker's frequency."""

from typing import NamedTuple

from pulsetrace._state import Stateful
from pulsetrace.beats._rate import Count

_CERTAIN = 0.6
_PLAUSIBLE = 0.35
_EVEN = 0.75
_TRACKER_SECONDS = 6
_TRACKER_CONFIDENCE = 0.5
_TRACKER_SPREAD = 0.15
_AGREEMENT = 0.1
_DRIFT = 0.15
_MEMORY_S = 30


class Shown(NamedTuple):
    bpm: float
    source: str
    quality: float


class RateChooser(Stateful):
    """Beats when they are certain, the tracker when they are not, and else nothing.

    The tracker only carries on a rate that beats have lately shown, so it can neither start one in
    noise nor move to half or double. It cannot follow an irregular rhythm.
    """

    def __init__(self) -> None:
        self._tracked: list[float] = []
        self._confidence = 0.0
        self._anchor = 0.0
        self._anchor_age = _MEMORY_S

    def choose(
        self,
        count: Count | None,
        hz: float | None,
        confidence: float,
        *,
        irregular: bool,
        noisy: bool,
    ) -> Shown | None:
        """Call once a second. `noisy` says that beats could be hidden, not absent."""
        tracked = self._steady_rate(hz, confidence)
        self._anchor_age += 1
        if count and self._stands(count, tracked):
            self._anchor, self._anchor_age = count.bpm, 0
            return Shown(count.bpm, "beats", count.certainty)
        carries_on = self._anchor_age < _MEMORY_S and abs(tracked / self._anchor - 1) < _DRIFT
        if carries_on and noisy and not irregular:
            return Shown(tracked, "tracker", _CERTAIN * self._confidence)
        return None

    def _steady_rate(self, hz: float | None, confidence: float) -> float:
        """The tracker's recent mean in bpm, or 0 unless it is confident and has held still."""
        self._confidence = confidence
        recent = self._tracked = [*self._tracked[1 - _TRACKER_SECONDS :], 60 * (hz or 0.0)]
        steady = max(recent) < (1 + 2 * _TRACKER_SPREAD) * min(recent)
        return sum(recent) / len(recent) if steady and confidence > _TRACKER_CONFIDENCE else 0.0

    @staticmethod
    def _stands(count: Count, tracked: float) -> bool:
        if count.certainty >= _CERTAIN:
            return True
        agreed = abs(tracked / count.bpm - 1) < _AGREEMENT
        return count.certainty >= _PLAUSIBLE and count.evenness >= _EVEN and agreed
