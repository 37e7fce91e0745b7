"""How much an ECG is littered with artefacts that look like beats."""

import math

from pulsetrace._arrays import Floats, kernel
from pulsetrace._state import Stateful

_GAIN = 0.2
_LOOKALIKE_ODDS = 1.0
_MOST_LOOKALIKES = 3.0
_CLEAN_RATIO = 150.0  # signal-to-noise ratio of a beat with nothing around it
_BEST_RATIO = 700.0
_FORGET = 0.003  # a beat, in log ratio
_DECLINE = 3.0  # fall from the best ratio that is no sign of artefact
_DECLINE_WEIGHT = 0.025
_HALF_NOVELTY = 0.018
_CALM = 0.1


@kernel()
def _lookalikes(found: Floats, last: float, n: int) -> float:
    """How many candidates between two beats were nearly taken for one."""
    count = 0.0
    for row in range(len(found)):
        if last + 30 < found[row, 0] < n - 30:
            count += 1 / (1 + math.exp(_LOOKALIKE_ODDS - found[row, 1]))
    return min(count, _MOST_LOOKALIKES)


class Litter(Stateful):
    """Watches for rejected lookalikes, and for beats that stand out less than they used to.

    `novelty`, from 0 to 1, is how far a wave of unfamiliar shape should be believed. `calm` says
    that new shapes and irregular intervals are the patient's own, and may be learnt.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._lookalikes = self._ratio = self._recent = self._best = 0.0
        self.novelty, self.calm = 1.0, True

    def note_beat(self, found: Floats, last: float, n: int, ratio: float) -> None:
        # An ectopic beat's own T wave counts as noise, so the better of two beats is taken.
        ratio, self._ratio = max(ratio, self._ratio), ratio
        # Beside a very clean beat, a lookalike is more likely a missed beat than noise.
        count = _lookalikes(found, last, n) / (1 + (min(ratio, 1e6) / _CLEAN_RATIO) ** 2)
        self._lookalikes += _GAIN * (count - self._lookalikes)
        self._recent += _GAIN * (math.log(min(max(ratio, 1.0), _BEST_RATIO)) - self._recent)
        self._best = max(self._best - _FORGET, self._recent)
        decline = max(math.exp(self._best - self._recent) / _DECLINE - 1, 0.0)
        litter = self._lookalikes + _DECLINE_WEIGHT * decline
        self.novelty, self.calm = 1 / (1 + litter / _HALF_NOVELTY) ** 2, litter < _CALM
