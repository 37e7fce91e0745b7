"""Pulse detection in PPG and pressure waves."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._detector import BeatDetector, DetectorSettings
from pulsetrace.beats._rhythm import REFRACTORY
from pulsetrace.beats._slope import HZ, LENGTH, UNSEEN, vertex

_SMOOTHING = np.exp(-0.5 * (np.arange(-7, 8) / 2.6) ** 2)
_BEFORE, _AFTER = 20, 36  # steps of a pulse's shape on either side of its upstroke
_FIRST = LENGTH - 5 * HZ - _BEFORE  # no earlier step is read

_SMALLEST = 0.25  # share of the usual size at which a wave is as likely a pulse as not
_DICROTIC = 0.55  # the same, against a wave just before
_DICROTIC_REACH = 0.5
_SIZE_WEIGHT = 4.0
_MOST_ODDS = 4.0
_SHAPE_WEIGHT = 2.0
_ABRUPT = 1.5
_FULL_ODDS = 6.0
_FULL_MISFIT = 0.5
_SIZE_GAIN = 0.2
_SHAPE_GAIN = 0.1
_NOISE_MISFIT = 0.25
_SKEW_WEIGHT = 0.25
_QUIET = 0.2
_RECOVERY = 2 * HZ  # oximeters hold their output for a while after an artefact


@kernel(fastmath=True)
def _smooth(slope: Floats, sign: float) -> tuple[Floats, float]:
    """The slope below about 8 Hz, and its skewness over the last 4 s.

    A pulse rises faster than it falls. Gaussian noise of any colour has no such skew.
    """
    smooth = np.zeros(slope.size + _AFTER)
    out = smooth[_FIRST:LENGTH]
    for k in range(_SMOOTHING.size):
        part, weight = slope[_FIRST - 7 + k :], sign * _SMOOTHING[k] / _SMOOTHING.sum()
        for n in range(out.size):
            out[n] += weight * part[n]
    squares, cubes = 1e-100, 0.0
    recent = smooth[LENGTH - 4 * HZ : LENGTH]
    drift = recent.sum() / recent.size
    for n in range(recent.size):
        squares += (recent[n] - drift) ** 2
        cubes += (recent[n] - drift) ** 3
    return smooth, cubes / squares / math.sqrt(squares / recent.size)


@kernel(fastmath=True)
def _misfit(smooth: Floats, n: int, shape: Floats) -> float:
    """One minus the correlation of the wave at `n` with `shape`, whatever its size and drift."""
    count = min(shape.size, LENGTH - 4 - n + _BEFORE)
    x = y = xx = yy = xy = 0.0
    for i in range(count):
        a, b = smooth[n - _BEFORE + i], shape[i]
        x, y, xx, yy, xy = x + a, y + b, xx + a * a, yy + b * b, xy + a * b
    spread = (xx - x * x / count) * (yy - y * y / count)
    return 1 - (xy - x * y / count) / math.sqrt(spread) if spread > 0 else 0.3


@kernel()
def _rise(smooth: Floats, n: int) -> float:
    """The height gained in the upstroke through `n`."""
    rise = smooth[n]
    for way in (-1, 1):
        for i in range(1, _BEFORE):
            if smooth[n + way * i] <= 0:
                break
            rise += smooth[n + way * i]
    return float(rise)


@kernel()
def _upstrokes(smooth: Floats, first: int, usual: float, shape: Floats, skew: float) -> Floats:
    """Rows of (step, log odds, certainty, size) at each steepest point from `first` on."""
    found, count = np.empty((LENGTH // 6, 4)), 0
    strong, strong_at = 0.0, -LENGTH
    width = _rise(shape, _BEFORE)
    for n in range(max(first - HZ // 2, _FIRST + _BEFORE), LENGTH - 8):
        tops = smooth[n] > 1e-50 and smooth[n] > smooth[n - 1]
        for i in range(1, 8):
            tops = tops and smooth[n - i] <= smooth[n] >= smooth[n + i]
        if not tops:
            continue
        rise = _rise(smooth, n)
        size = math.sqrt(smooth[n] * rise)
        if n - strong_at > _DICROTIC_REACH * HZ:
            strong = 0.0
        even = max(_SMALLEST * usual, _DICROTIC * min(strong, 1.5 * usual))
        if size > 0.6 * strong:
            strong, strong_at = size, n
        misfit = _misfit(smooth, n, shape)
        if width > 0:  # a step in the baseline is much like an upstroke, but more abrupt
            misfit += _ABRUPT * min(math.log(rise / smooth[n] / width) + 0.2, 0.0) ** 2
        odds = min(_SIZE_WEIGHT * math.log(size / even), _MOST_ODDS) - _SHAPE_WEIGHT * misfit
        # A full pulse of the usual shape is a beat, however early.
        odds += (
            _FULL_ODDS
            * max(1 - misfit / _FULL_MISFIT, 0.0)
            * min(max(5 * (size / even * _DICROTIC - 0.7), 0.0), 1.0)
            * (size > 0.5 * usual)
        )
        if n >= first and odds > -8:
            certainty = 1 - misfit / _NOISE_MISFIT + _SKEW_WEIGHT * (min(skew, 1.5) - 0.5)
            found[count, 0], found[count, 1], found[count, 3] = n, odds, size
            found[count, 2] = min(max(certainty, 0.0), 1.0)
            count += 1
    return found[:count]


@kernel()
def _learn(smooth: Floats, n: int, gain: float, shape: Floats) -> tuple[float, float]:
    """Draw `shape` towards the pulse at `n`; returns its exact step and its height."""
    for i in range(shape.size):
        shape[i] += gain * (smooth[n - _BEFORE + i] / smooth[n] - shape[i])
    return n + vertex(smooth[n - 1], smooth[n], smooth[n + 1]), _rise(smooth, n)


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
        self._shape = np.zeros(_BEFORE + _AFTER)
        self._learnt = 0
        self._sign = 1.0
        self._skew = 0.0

    def _scan(self, first: int) -> tuple[Floats, float, _View]:
        smooth, skew = _smooth(self._window.values, self._sign)
        self._skew += (0.03 if self.known else 0.3) * (min(max(skew, -1.0), 1.0) - self._skew)
        if self._skew < -0.4:
            self._sign, self._skew, self._learnt = -self._sign, -self._skew, 0
            self.forget()
        found = _upstrokes(smooth, first, self._size, self._shape, skew)
        for _, _, certainty, size in found.tolist():
            if size > 4 * self._size and certainty > 0.6:  # the gain went up
                self._size = size / 2
        return found, REFRACTORY, (smooth, skew)

    def _study(
        self, row: list[float], last: float, view: _View
    ) -> tuple[float, float, float, bool]:
        n, odds, certainty, size = row
        sound = certainty > 0.6 and odds > 0
        gain = 0.0
        if odds > 0:
            self._learnt += 1
            gain = max(_SHAPE_GAIN * (1 if sound else 0.3), 1 / self._learnt)
            self._size *= min(max(size / self._size, 0.5), 20.0 if sound else 2.0) ** (
                _SIZE_GAIN * (1 if sound else 0.3)
            )
        if certainty < 0.3 and odds > 0:
            self._doubt(n + _RECOVERY)
        if self._trust < 0.15:
            self.known = False
        exact, height = _learn(view[0], int(n), gain, self._shape)
        return exact, height, certainty, sound

    def _strongest(self, first: int) -> list[list[float]]:
        smooth, skew = _smooth(self._window.values, self._sign)
        rows: list[list[float]] = _upstrokes(smooth, first, 1e-60, self._shape, skew).tolist()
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
        # A usual pulse's steepest slope is about 0.3 of its size.
        return recent.size > 0 and float(recent.max()) > _QUIET * 0.3 * self._size * 2
