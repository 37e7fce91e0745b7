"""What recent intervals say about the usual rhythm."""

from collections import deque
from itertools import pairwise

import numpy as np

from pulsetrace._state import Stateful

HISTORY_BEATS = 91
MEDIAN_BEATS = 11
_REFRESH_BEATS = 8
_JUDGED_BEATS = 40

# Limits of the jump that makes a beat suspect, as shares of the usual interval. Without the floor
# a steady heart has its ordinary beats corrected; without the ceiling bigeminy looks ordinary.
_JUMP_FLOOR, _JUMP_CEILING = 0.08, 0.25
_ERRATIC_JUMP = 0.07
_ERRATIC_UNEXPLAINED = 0.6


class Rhythm(Stateful):
    """The thresholds of Lipponen and Tarvainen (2019), from past beats only. Values are in ms.

    `jump` bounds the change from one interval to the next, and `spread` the distance from the
    median. `erratic` is true when the changes are large and follow no pattern, as in fibrillation.
    """

    _constants = ("_sensitivity",)

    def __init__(self, threshold: float) -> None:
        self._sensitivity = threshold
        self._recent: deque[float] = deque(maxlen=HISTORY_BEATS)
        self._count = 0
        self.median = self.jump = self.spread = 0.0
        self.erratic = False

    @property
    def known(self) -> bool:
        return self._count >= _REFRESH_BEATS

    def add(self, rr_ms: float) -> None:
        self._recent.append(rr_ms)
        self._count += 1
        if self._count % _REFRESH_BEATS == 0:
            self._refresh()

    def follow(self) -> None:
        """Bring `median` up to date, which only a suspect beat needs."""
        self.median = _median(list(self._recent)[-MEDIAN_BEATS:])

    def _refresh(self) -> None:
        self.follow()
        recent = list(self._recent)
        jumps = [abs(after - before) for before, after in pairwise(recent)]
        # The median magnitude of a symmetric variable is its quartile deviation.
        jump = self._sensitivity * _median(jumps)
        self.jump = min(max(jump, _JUMP_FLOOR * self.median), _JUMP_CEILING * self.median)
        centre = _median(recent)
        self.spread = self._sensitivity * _median([abs(rr - centre) for rr in recent])
        self.erratic = (
            len(recent) >= _JUDGED_BEATS // 2
            and _median(jumps[-_JUDGED_BEATS:]) > _ERRATIC_JUMP * self.median
            and _unexplained(recent[-_JUDGED_BEATS:]) > _ERRATIC_UNEXPLAINED
        )


def _median(values: list[float]) -> float:
    return sorted(values)[len(values) // 2]


def _unexplained(intervals: list[float]) -> float:
    """The share of their spread left by a linear prediction; small for sinus arrhythmia."""
    centred = np.array(intervals) - _median(intervals)
    # Clipped, so that one missed beat does not hide the pattern.
    typical = float(np.median(np.abs(centred)))
    rows = np.lib.stride_tricks.sliding_window_view(np.clip(centred, -2 * typical, 2 * typical), 4)
    past, present = rows[:, :-1], rows[:, -1]
    errors = present - past @ np.linalg.lstsq(past, present)[0]
    return float(np.median(np.abs(errors))) / typical if typical else 0.0
