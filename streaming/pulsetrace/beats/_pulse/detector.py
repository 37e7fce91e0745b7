"""The pulse detector, for PPG and pressure waves."""

import math

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace.beats._best_path import REFRACTORY
from pulsetrace.beats._candidates import COLUMNS, Candidate, as_candidates
from pulsetrace.beats._detector import BeatDetector, ClassifiedBeat, DetectorSettings
from pulsetrace.beats._pulse.upstrokes import (
    MOST_UPSTROKES,
    SHAPE_STEPS,
    SMOOTH_STEPS,
    learn_pulse,
    upstrokes,
)
from pulsetrace.beats._slope import HZ, LENGTH, UNSEEN

# Certainties, from 0 to 1.
_RELIABLE = 0.6
_ARTEFACT = 0.3  # a large wave less certain than this is artefact
_LOST_MEAN = 0.15  # under this mean, the shape is no longer known

_CLEAR_LLR = 3.0  # of a pulse that need not wait for what follows

# Polarity, from the slope's skewness.
_SKEW_GAIN, _FIRST_SKEW_GAIN = 0.03, 0.3  # a second, once the shape is known and before
_INVERTED_SKEW = -0.4

# Learning the usual pulse.
_SIZE_GAIN, _SHAPE_GAIN = 0.2, 0.1  # a reliable beat
_DOUBTFUL_WEIGHT = 0.3  # of any other
_LEAST_RATIO, _MOST_RATIO, _MOST_DOUBTFUL_RATIO = 0.5, 20.0, 2.0  # to the usual size, as counted
_GAIN_ROSE = 4  # a reliable pulse this many times the usual resets the size
_ESTABLISHED_RISE = 1.1  # the most, for each reliable pulse, of the size that artefact cannot raise

# Acquisition: ratios of sizes.
_KEPT_FROM, _KEPT_TO = 0.4, 2.5  # a new guess within these of the last changes nothing
_SHRUNK_FROM, _SHRUNK_TO = 0.02, 0.6  # of the usual, for pulses after a fall in gain,
_SHRUNK_PAIR = 0.5  # of which two must reach this share of the largest
_SHRUNK_CERTAINTY = 0.7  # and this certainty

# A wave too small to count, but of a pulse's shape, shows that the usual size is too large.
_PASSED_OVER = 0.08  # its least size, as a share of the usual
_PASSED_OVER_STEPS = int(0.7 * HZ)  # after the last pulse, where no dicrotic wave lies

# What could hide a pulse.
_QUIET = 0.12  # slope over size; a usual pulse reaches about 0.3
_OWN_STEPS = int(0.6 * HZ)  # after an upstroke, which belong to its pulse
_RECOVERY_STEPS = 2 * HZ  # oximeters hold their output for a while after an artefact


class PulseDetector(BeatDetector[Floats]):
    """Finds the pulses of a PPG, arterial or intracranial pressure wave, in any unit.

    Each upstroke is measured by its summed slope (after Zong et al. 2003). It is scored by its size
    against the usual pulse, against the wave before it (which sets dicrotic waves aside) and by its
    likeness to the learnt shape; a best-path search (after Ellis 2007) picks the beats. A wave that
    falls faster than it rises, as raw light levels do, is turned over. Times are those of the
    steepest rise, finer than a sample and free of filter delay.

    Args:
        rate: Samples a second, at least 10.
        settings: None is an adult's.

    Example:
        >>> import numpy as np
        >>> from pulsetrace import simulate
        >>> from pulsetrace.beats import PulseDetector
        >>> ppg = simulate.ppg(np.arange(0, 20, 0.8), 20, 125)
        >>> *_, before, last = PulseDetector(125).update(ppg)
        >>> round(60 / (last.t - before.t))
        75
    """

    def __init__(self, rate: float, settings: DetectorSettings | None = None) -> None:
        super().__init__(rate, settings)
        self._shape = np.zeros(SHAPE_STEPS)
        self._learnt = 0
        self._sign = 1.0
        self._skew = 0.0
        self._established = math.inf  # follows the size, but rises slowly
        self._passed_over = 0.0  # step

    def _score(self, first: int) -> tuple[Floats, float, Floats]:
        found, smooth, skew = self._upstrokes(first, self._size)
        gain = _SKEW_GAIN if self.known else _FIRST_SKEW_GAIN
        self._skew += gain * (min(max(skew, -1.0), 1.0) - self._skew)
        if self._skew < _INVERTED_SKEW:
            self._sign, self._skew, self._learnt = -self._sign, -self._skew, 0
            self.forget()
        rows = found.tolist()
        for _, _, certainty, size in rows:
            if size > _GAIN_ROSE * self._size and certainty > _RELIABLE:
                self._size = size / 2
        self._heed_small_pulses(rows)
        return found, REFRACTORY, smooth

    def _upstrokes(self, first: int, usual: float) -> tuple[Floats, Floats, float]:
        """The candidates' rows, the smoothed slope and its skewness."""
        smooth, found = np.zeros(SMOOTH_STEPS), np.empty((MOST_UPSTROKES, COLUMNS))
        slope = self._window.values
        count, skew = upstrokes(slope, self._sign, first, usual, self._shape, smooth, found)
        return found[:count], smooth, skew

    @property
    def inverted(self) -> bool:
        """Whether each pulse is a fall of the signal, as in a raw light level."""
        return self._sign < 0

    @property
    def _least_size(self) -> float:
        """The usual size, without what a burst of artefact has added to it."""
        return min(self._size, self._established)

    def _heed_small_pulses(self, candidates: list[list[float]]) -> None:
        """Otherwise only the tallest pulse of each breath may be counted, and keep the size up."""
        origin = self._window.origin
        last = self._last - origin
        for step, llr, certainty, size in candidates:
            if llr > 0:
                last = step
            elif (
                certainty > _RELIABLE
                and size > _PASSED_OVER * self._least_size
                and max(last + _PASSED_OVER_STEPS, self._passed_over - origin)
                < step
                < LENGTH - UNSEEN
            ):
                self._passed_over = origin + step
                self._size *= (size / self._size) ** _SIZE_GAIN
                self._note_blind(step)

    def _is_clear(self, candidate: Candidate, smooth: Floats) -> bool:
        return candidate.llr > _CLEAR_LLR

    def _measure(self, candidate: Candidate, smooth: Floats) -> ClassifiedBeat:
        n, size = candidate.step, candidate.strength
        llr, certainty = candidate.llr, candidate.certainty
        reliable = certainty > _RELIABLE and llr > 0
        gain = 0.0
        if llr > 0:
            self._learnt += 1
            weight = 1.0 if reliable else _DOUBTFUL_WEIGHT
            most = _MOST_RATIO if reliable else _MOST_DOUBTFUL_RATIO
            if certainty >= _ARTEFACT or not self.known:
                gain = max(weight * _SHAPE_GAIN, 1 / self._learnt)
            self._size *= min(max(size / self._size, _LEAST_RATIO), most) ** (weight * _SIZE_GAIN)
        if reliable and self.known:
            self._established = min(self._size, _ESTABLISHED_RISE * self._established)
        if certainty < _ARTEFACT and llr > 0:
            self._note_blind(n + _RECOVERY_STEPS)
        if self._mean_certainty < _LOST_MEAN:
            self.known = False
        exact, height = learn_pulse(smooth, int(n), gain, self._shape)
        return ClassifiedBeat(self._seconds_at(exact), height, certainty, reliable)

    def _strongest(self, first: int) -> list[Candidate]:
        found = as_candidates(self._upstrokes(first, 1e-60)[0])
        return sorted(found, key=lambda it: -it.strength)

    def _acquire(self, first: int) -> bool:
        sizes = [it.strength for it in self._strongest(first)[:2]]
        if not sizes:
            return False
        size = max(min(sizes), max(sizes) / 2)
        if self._size and _KEPT_FROM < size / self._size < _KEPT_TO:
            return False
        self._size, self._learnt = size, 0
        return True

    def _acquire_smaller(self, first: int) -> bool:
        small = [it for it in self._strongest(first)[:3] if it.strength < _SHRUNK_TO * self._size]
        alike = [
            it
            for it in small
            if it.certainty > _SHRUNK_CERTAINTY and it.strength > _SHRUNK_PAIR * small[0].strength
        ]
        if not alike or alike[0].strength < _SHRUNK_FROM * self._least_size:
            return False
        self._note_blind(alike[0].step)
        if len(alike) < 2:
            return False
        self._size = alike[1].strength
        return True

    def _could_hide_a_beat(self, newest: int, smooth: Floats) -> bool:
        recent = smooth[max(newest + _OWN_STEPS, LENGTH - HZ - UNSEEN) : LENGTH - UNSEEN]
        return recent.size > 0 and recent.item(recent.argmax()) > _QUIET * self._least_size
