"""Pulse detection in PPG and pressure waves."""

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace.beats._detector import BeatDetector, DetectorSettings, Row
from pulsetrace.beats._rhythm import REFRACTORY
from pulsetrace.beats._slope import HZ, LENGTH, UNSEEN
from pulsetrace.beats._upstrokes import SHAPE_STEPS, learn_pulse, smooth_slope, upstrokes

_SIZE_GAIN = 0.2
_SHAPE_GAIN = 0.1
_QUIET = 0.12  # slope over size; a usual pulse reaches about 0.3
_RECOVERY = 2 * HZ  # oximeters hold their output for a while after an artefact

_View = tuple[Floats, float]  # the smoothed slope and its skewness


class PulseDetector(BeatDetector[_View]):
    """Finds the pulses of a PPG, arterial or intracranial pressure wave sampled at `rate` Hz.

    Each upstroke is scored by its size against the usual pulse, against the wave before it (which
    sets dicrotic waves aside) and by its likeness to the learnt shape; a best-path search picks the
    beats. A wave that falls faster than it rises, as raw light levels do, is turned over.

    Times are those of the steepest rise, finer than a sample and free of filter delay.
    """

    _sure_odds = 3.0

    def __init__(self, rate: float, settings: DetectorSettings | None = None) -> None:
        super().__init__(rate, settings)
        self._shape = np.zeros(SHAPE_STEPS)
        self._learnt = 0
        self._sign = 1.0
        self._skew = 0.0

    def _scan(self, first: int) -> tuple[Floats, float, _View]:
        smooth, skew = smooth_slope(self._window.values, self._sign)
        self._skew += (0.03 if self.known else 0.3) * (min(max(skew, -1.0), 1.0) - self._skew)
        if self._skew < -0.4:
            self._sign, self._skew, self._learnt = -self._sign, -self._skew, 0
            self.forget()
        found = upstrokes(smooth, first, self._size, self._shape, skew)
        for _, _, certainty, size in found.tolist():
            if size > 4 * self._size and certainty > 0.6:  # the gain went up
                self._size = size / 2
        return found, REFRACTORY, (smooth, skew)

    def _study(self, row: Row, last: float, view: _View) -> tuple[float, float, float, bool]:
        n, odds, certainty, size = row
        sound = certainty > 0.6 and odds > 0
        gain = 0.0
        if odds > 0:
            self._learnt += 1
            pace, most = (1.0, 20.0) if sound else (0.3, 2.0)
            gain = max(pace * _SHAPE_GAIN, 1 / self._learnt)
            self._size *= min(max(size / self._size, 0.5), most) ** (pace * _SIZE_GAIN)
        if certainty < 0.3 and odds > 0:
            self._doubt(n + _RECOVERY)
        if self._trust < 0.15:
            self.known = False
        exact, height = learn_pulse(view[0], int(n), gain, self._shape)
        return exact, height, certainty, sound

    def _strongest(self, first: int) -> list[Row]:
        smooth, skew = smooth_slope(self._window.values, self._sign)
        rows: list[Row] = upstrokes(smooth, first, 1e-60, self._shape, skew).tolist()
        return sorted(rows, key=lambda row: -row[3])

    def _start(self, first: int) -> bool:
        rows = self._strongest(first)
        if not rows:
            return False
        size = max(rows[:2][-1][3], rows[0][3] / 2)
        if self._size and 0.4 < size / self._size < 2.5:
            return False
        self._size, self._learnt = size, 0
        return True

    def _shrink(self, first: int) -> bool:
        rows = [row for row in self._strongest(first)[:3] if row[3] < 0.6 * self._size]
        alike = [row for row in rows if row[2] > 0.7 and row[3] > 0.5 * rows[0][3]]
        if not alike or alike[0][3] < 0.02 * self._size:
            return False
        self._doubt(alike[0][0])
        if len(alike) < 2:
            return False
        self._size = alike[1][3]
        return True

    def _could_hide_a_beat(self, newest: int, view: _View) -> bool:
        recent = view[0][max(newest + int(0.6 * HZ), LENGTH - HZ - UNSEEN) : LENGTH - UNSEEN]
        return recent.size > 0 and float(recent.max()) > _QUIET * self._size
