"""The heart rate that a run of beats supports."""

from itertools import pairwise
from statistics import median
from typing import NamedTuple

from pulsetrace._state import Stateful

WINDOW_S = 8.0
SHORTEST_S, LONGEST_S = 0.19, 3.0  # intervals that a heart can keep up

_STEADY_S = 4.0  # a rhythm that has held this long is the rate, whatever came before
_STEADY_SPREAD = 0.12
_MAX_TRAIL = 0.08
_CERTAIN = 0.6
_UNEVEN = 0.15  # change from one interval to the next that breathing does not explain
_CHANGES_KEPT = 30

_Interval = tuple[float, float, float, float]  # start, length, least and last certainty
Mark = tuple[float, float]  # a beat's time and certainty


class Count(NamedTuple):
    """A rate, its beats' mean certainty, and the shares of intervals near their median and used."""

    bpm: float
    certainty: float
    evenness: float
    kept: float


class RateMeter(Stateful):
    """Averages the intervals of the last 8 s.

    An interval far from the median of an even rhythm is set aside if one of its beats is doubtful,
    or always with `drops_beats`, for sources that can lose a beat without a trace.
    """

    _constants = ("_drops_beats",)

    def __init__(self, *, drops_beats: bool) -> None:
        self._drops_beats = drops_beats
        self._intervals: list[_Interval] = []
        self._last: Mark | None = None
        self._changes: list[bool] = []
        self.irregular = False

    def add(self, t: float, certainty: float) -> None:
        if self._last is not None:
            start, length = self._last[0], t - self._last[0]
            least = min(certainty, self._last[1])
            if self._intervals and min(least, self._intervals[-1][2]) > _CERTAIN:
                self._note_change(length, self._intervals[-1][1])
            self._intervals.append((start, length, least, certainty))
            while self._intervals and self._intervals[0][0] < t - WINDOW_S:
                del self._intervals[0]
            del self._intervals[:-64]
        self._last = t, certainty

    def interrupt(self) -> None:
        """The next beat does not follow the last."""
        self._last = None

    def _note_change(self, length: float, before: float) -> None:
        self._changes.append(abs(length - before) > _UNEVEN * (length + before) / 2)
        del self._changes[:-_CHANGES_KEPT]
        self.irregular = sum(self._changes) >= (8 if self.irregular else 14)

    def count(self, now: float, pending: list[Mark]) -> Count | None:
        """The rate as of `now`, with beats that are not yet final; None under two intervals."""
        marks = pending if self._last is None else [self._last, *pending]
        newer = [(a[0], b[0] - a[0], min(a[1], b[1]), b[1]) for a, b in pairwise(marks)]
        recent = [
            it for it in self._intervals + newer if it[0] > now - WINDOW_S and it[1] >= SHORTEST_S
        ]
        if len(recent) < 2:
            return None
        lengths = [it[1] for it in recent]
        middle = median(lengths)
        evenness = sum(abs(length / middle - 1) < _UNEVEN for length in lengths) / len(lengths)
        kept = lengths
        if evenness >= 0.65 and not self.irregular:
            kept = [x for _, x, sure, _ in recent if not self._is_junk(x / middle, sure)] or lengths
        interval = sum(kept) / len(kept)
        steady = _after_step(lengths, now - marks[-1][0]) if marks else None
        if steady:
            interval = min(max(interval, steady / (1 + _MAX_TRAIL)), steady / (1 - _MAX_TRAIL))
        certainty = sum(it[3] for it in recent) / len(recent)
        return Count(60 / interval, certainty, evenness, len(kept) / len(recent))

    def _is_junk(self, ratio: float, certainty: float) -> bool:
        if certainty < _CERTAIN:
            return not 0.75 < ratio < 1.3
        return self._drops_beats and not 0.55 < ratio < 1.7


def _after_step(lengths: list[float], waited: float) -> float | None:
    """The new interval, if one steady rhythm gave way to another at least 4 s ago."""
    newest, total, count = lengths[-1], 0.0, 0
    for length in reversed(lengths):
        if abs(length / newest - 1) > _STEADY_SPREAD:
            break
        total, count = total + length, count + 1
    if count < 2 or total + min(waited, newest) < _STEADY_S:
        return None
    before = lengths[: -count - 1]  # one interval may belong to neither
    return (
        None if before and max(before) > (1 + 2 * _STEADY_SPREAD) * min(before) else total / count
    )
