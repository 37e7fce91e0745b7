"""Tells a heart under artefact from artefact alone, by weighing the run of accepted beats.

Motion artefact can be rhythmic and as tall as a QRS, so even intervals and the tracker prove
nothing. But its fine detail differs from one wave to the next, where a heart's repeats.
"""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._state import Stateful
from pulsetrace.beats._slope import HZ, LENGTH

_DETAIL, _WHOLE = 10, 20  # steps on either side of a beat's peak
_DETAIL_TAPS = np.array([-1.0, -2.0, 6.0, -2.0, -1.0])  # passes what is above about 15 Hz
_WHOLE_TAPS = np.array([0.0, 1.0, 2.0, 1.0, 0.0])
_USUAL_GAIN = 0.03

# Correlations that the waves of artefact reach, and the worth of exceeding them.
_LIKE_USUAL = 0.5
_LIKE_LAST, _LAST_WEIGHT = 0.75, 3.5
_SAME_WHOLE, _WHOLE_WEIGHT = 0.93, 10.0

_CLEAN_RATIO = 250.0  # signal-to-noise ratio that is worth 1
_DOUBT_COST = 0.6
_HISS = 0.2  # smoothness of white noise is about 0, and of electrode motion over 0.4
_MOST_A_BEAT = 1.4
_LEAST, _START, _MOST = -2.0, -0.8, 3.0


@kernel()
def _excerpt(slope: Floats, step: float, taps: Floats, half: int) -> Floats:
    """The filtered slope within `half` steps of the fractional `step`, scaled to unit length."""
    n = math.floor(step)
    late = step - n
    wave, power = np.zeros(2 * half + 1), 1e-200
    for i in range(wave.size):
        for k in range(taps.size):
            m = n - half + i + k - taps.size // 2
            wave[i] += taps[k] * ((1 - late) * slope[m] + late * slope[m + 1])
        power += wave[i] ** 2
    for i in range(wave.size):
        wave[i] /= math.sqrt(power)
    return wave


@kernel()
def _follow(template: Floats, wave: Floats, gain: float) -> float:
    """Draw `template` towards `wave`; returns their correlation before that."""
    cross, power = 0.0, 1e-200
    for i in range(wave.size):
        cross, power = cross + wave[i] * template[i], power + template[i] ** 2
        template[i] += gain * (wave[i] - template[i])
    return cross / math.sqrt(power)


def _smoothness(slope: Floats) -> float:
    """The correlation of neighbouring steps in the last 3 s."""
    steps, before = (slope[LENGTH - 3 * HZ - back : LENGTH - back] for back in (0, 1))
    return float(steps @ before / (steps @ steps + 1e-200))


class Credit(Stateful):
    """A bounded sum of the evidence that QRS complexes come from a heart; positive if they do.

    A beat earns credit by matching the usual beat or the one before it, or by standing clear of
    the noise, and loses it by being uncertain. The usual beat is learnt only at full credit, so
    artefact does not become it.
    """

    def __init__(self) -> None:
        self.balance = _START
        self._usual = np.zeros(2 * _DETAIL + 1)
        self._last = np.zeros(2 * _DETAIL + 1)
        self._last_whole = np.zeros(2 * _WHOLE + 1)

    def note_beat(self, slope: Floats, step: float, ratio: float, certainty: float) -> None:
        """Weigh the beat that peaks at `step`, whose power is `ratio` times the noise's."""
        detail = _excerpt(slope, step, _DETAIL_TAPS, _DETAIL)
        # A wide ventricular beat has no detail, so it may match as a whole instead.
        whole = _excerpt(slope, step, _WHOLE_TAPS, _WHOLE)
        earned = max(
            _follow(self._usual, detail, _USUAL_GAIN * (self.balance >= _MOST)) - _LIKE_USUAL,
            _LAST_WEIGHT * (_follow(self._last, detail, 1.0) - _LIKE_LAST),
            _WHOLE_WEIGHT * (_follow(self._last_whole, whole, 1.0) - _SAME_WHOLE),
            ratio / _CLEAN_RATIO,
        )
        change = min(earned - _DOUBT_COST * (1 - certainty), _MOST_A_BEAT)
        if change < 0 and _smoothness(slope) < _HISS:
            return  # hiss hides the detail of true beats, and the detector is not fooled by it
        self.balance = min(max(self.balance + change, _LEAST), _MOST)
