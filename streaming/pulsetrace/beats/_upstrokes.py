"""Scores the upstrokes of a pulse wave."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._slope import HZ, LENGTH, vertex

_SMOOTHING = np.exp(-0.5 * (np.arange(-7, 8) / 2.6) ** 2)
_BEFORE, _AFTER = 20, 36  # steps of a pulse's shape on either side of its upstroke
_FIRST = LENGTH - 5 * HZ - _BEFORE  # no earlier step is read
SHAPE_STEPS = _BEFORE + _AFTER

_SMALLEST = 0.25  # share of the usual size at which a wave is as likely a pulse as not
_DICROTIC = 0.55  # the same, against a wave just before
_DICROTIC_REACH = 80  # steps
_SIZE_WEIGHT = 4.0
_MOST_ODDS = 4.0
_SHAPE_WEIGHT = 2.0
_FULL_ODDS = 6.0
_HOPELESS = -8.0
_ABRUPT = 1.5
_NOISE_MISFIT = 0.25  # the peaks of smooth noise fit a pulse's shape this well
_SKEW_WEIGHT = 0.25


@kernel(fastmath=True)
def smooth_slope(slope: Floats, sign: float) -> tuple[Floats, float]:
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


@kernel(inline="always")
def _odds(size: float, usual: float, previous: float, misfit: float) -> float:
    """Log odds of a pulse; `previous` is the size of a wave whose dicrotic wave this could be."""
    previous = min(previous, 1.5 * usual)
    even = max(_SMALLEST * usual, _DICROTIC * previous)
    odds = min(_SIZE_WEIGHT * math.log(size / even), _MOST_ODDS) - _SHAPE_WEIGHT * misfit
    if size > 0.5 * usual:  # a full pulse of the usual shape is a beat, however early
        fullness = min(max(5 * (_DICROTIC * size / even - 0.7), 0.0), 1.0)
        odds += _FULL_ODDS * fullness * max(1 - 2 * misfit, 0.0)
    return odds


@kernel()
def upstrokes(smooth: Floats, first: int, usual: float, shape: Floats, skew: float) -> Floats:
    """Rows of (step, log odds, certainty, size) at each steepest point from `first` on."""
    found, count = np.empty((LENGTH // 6, 4)), 0
    strong, strong_at = 0.0, -LENGTH
    width = _rise(shape, _BEFORE)
    for n in range(max(first - _DICROTIC_REACH, _FIRST + _BEFORE), LENGTH - 8):
        tops = smooth[n] > 1e-50 and smooth[n] > smooth[n - 1]
        for i in range(1, 8):
            tops = tops and smooth[n - i] <= smooth[n] >= smooth[n + i]
        if not tops:
            continue
        rise = _rise(smooth, n)
        size = math.sqrt(smooth[n] * rise)
        misfit = _misfit(smooth, n, shape)
        if width > 0:  # a step in the baseline is much like an upstroke, but more abrupt
            misfit += _ABRUPT * min(math.log(rise / smooth[n] / width) + 0.2, 0.0) ** 2
        if n - strong_at > _DICROTIC_REACH:
            strong = 0.0
        odds = _odds(size, usual, strong, misfit)
        if size > 0.6 * strong:
            strong, strong_at = size, n
        if n >= first and odds > _HOPELESS:
            certainty = 1 - misfit / _NOISE_MISFIT + _SKEW_WEIGHT * (min(skew, 1.5) - 0.5)
            found[count, 0], found[count, 1], found[count, 3] = n, odds, size
            found[count, 2] = min(max(certainty, 0.0), 1.0)
            count += 1
    return found[:count]


@kernel()
def learn_pulse(smooth: Floats, n: int, gain: float, shape: Floats) -> tuple[float, float]:
    """Draw `shape` towards the pulse at `n`; returns its exact step and its height."""
    for i in range(shape.size):
        shape[i] += gain * (smooth[n - _BEFORE + i] / smooth[n] - shape[i])
    return n + vertex(smooth[n - 1], smooth[n], smooth[n + 1]), _rise(smooth, n)
