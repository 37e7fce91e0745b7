"""The front end that follows a beat detector's candidates, whether or not they were chosen."""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._state import Stateful
from pulsetrace.tracking._pulse_train import PULSE_RATE_HZ, PULSE_S

_DELAY_S = 0.6  # the detector judges a wave better once it has seen what follows
_REACH_S = 3 * PULSE_S


class CandidateTrain(Stateful):
    """Each candidate is a pulse that grows with the square root of its probability.

    The root lets a doubtful wave hold the rhythm through noise. Only the waveform decides that
    probability, so the filter can disagree with the beats that were counted.
    """

    rate = PULSE_RATE_HZ

    def __init__(self) -> None:
        self._steps = 0

    def update(self, candidates: list[tuple[float, float]] | None, end: float) -> Floats:
        """Go on to second `end`. A candidate is a time and a probability; None is no signal."""
        train = np.empty(round(end * PULSE_RATE_HZ) - self._steps)
        self._steps += len(train)
        if candidates:
            pairs: list[float] = []
            for candidate in candidates:
                pairs += candidate
            _fill_pulses(array("d", pairs), end - _DELAY_S, train)
        else:
            train.fill(math.nan if candidates is None else 0.0)
        return train

    def delay_s(self, hz: float) -> float:
        return _DELAY_S


@kernel(_nrt=False)
def _fill_pulses(pairs: Sequence[float], last: float, train: Floats) -> None:
    for step in range(train.size):
        now, train[step] = last - (train.size - 1 - step) / PULSE_RATE_HZ, 0.0
        for n in range(0, len(pairs), 2):
            away = now - pairs[n]
            if abs(away) < _REACH_S:
                height = math.sqrt(pairs[n + 1]) * math.exp(-0.5 * (away / PULSE_S) ** 2)
                train[step] = max(train[step], height)
