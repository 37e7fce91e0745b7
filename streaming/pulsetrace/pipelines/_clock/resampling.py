"""Brings the samples of a drifting clock to the declared rate, for the estimators."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._state import set_attributes


class Resampler:
    """Cubic (Catmull-Rom) interpolation. Places count samples of the declared rate."""

    def __init__(self, start: float, state: Mapping[str, Any] | None = None) -> None:
        self.next = math.ceil(start)  # the place of the next sample to give
        self._places: Floats = np.empty(0)  # of the last three samples taken
        self._values: Floats = np.empty(0)
        set_attributes(self, state or {})

    def restart(self, start: float) -> int:
        """Go on at `start` after a gap. Returns the number of places passed over."""
        skipped = max(math.ceil(start - 1e-6) - self.next, 1)
        self.next, self._places = self.next + skipped, self._places[:0]
        return skipped

    def update(self, start: float, stretch: float, samples: Floats) -> Floats:
        """`samples` lie `stretch` apart from `start`. The last one waits for its successor."""
        if not self._places.size:
            self._places, self._values = np.array([start - stretch]), samples[:1].copy()
        values = np.concatenate((self._values, samples))
        even, self._places = _interpolate(self._places, values, start, stretch, self.next)
        self._values, self.next = values[-3:].copy(), self.next + even.size
        return even


@kernel()
def _interpolate(
    earlier: Floats, values: Floats, start: float, stretch: float, first: int
) -> tuple[Floats, Floats]:
    """The values at whole places from `first` on, and the last three places.

    The first values lie at the `earlier` places.
    """
    places = np.empty(values.size)
    for at in range(values.size):
        places[at] = earlier[at] if at < earlier.size else start + stretch * (at - earlier.size)
    count = max(math.ceil(places[-2]) - first, 0) if values.size > 3 else 0
    even, left = np.empty(count), 1
    for at in range(count):
        while left < values.size - 3 and places[left + 1] <= first + at:
            left += 1
        share = max((first + at - places[left]) / (places[left + 1] - places[left]), 0.0)
        a, b, c, d = values[left - 1], values[left], values[left + 1], values[left + 2]
        # A flat line or a clipped peak must stay exactly flat, to be known for one.
        bend = 0.0 if b == c else (1 - share) * (2 * b - a - c) + share * (2 * c - b - d)
        even[at] = b + share * (c - b + 0.5 * (1 - share) * bend)
    return even, places[max(values.size - 3, 0) :].copy()
