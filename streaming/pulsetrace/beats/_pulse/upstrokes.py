"""Scores the upstrokes of a pulse wave."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._candidates import CERTAINTY, LLR, STEP, STRENGTH
from pulsetrace.beats._slope import HZ, LENGTH, vertex

# In steps.
_REACH = 7  # of the smoothing, and of the neighbourhood that an upstroke must top
_SMOOTHING = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) / 2.6) ** 2)  # passes about 8 Hz
_SMOOTHING /= _SMOOTHING.sum()
_BEFORE, _AFTER = 20, 36  # of a pulse's shape on either side of its upstroke
SHAPE_STEPS = _BEFORE + _AFTER
SMOOTH_STEPS = LENGTH + _AFTER
MOST_UPSTROKES = LENGTH // (_REACH - 1)
_FIRST = LENGTH - 5 * HZ - _BEFORE  # no earlier step is read
_UNSETTLED = 4  # the newest, where the smoothing has run off the signal
_SKEW_SPAN = 4 * HZ
_BRIEFEST_RISE = 5  # height over steepest slope; a one-sample spike gives 4.3, and a step 6.5
_DICROTIC_REACH = 80  # after a pulse, in which its dicrotic wave can lie

# Sizes, as shares of the usual pulse's or of the wave before.
_SMALLEST = 0.25  # of the usual, at which a wave is as likely a pulse as not
_DICROTIC = 0.55  # the same, of a wave just before,
_LARGEST_BEFORE = 1.5  # which counts as at most this much of the usual
_REPLACES = 0.6  # a wave this large takes over as the wave before
_FULL = 0.5  # of the usual, above which a wave can be a full pulse
_FULL_FROM, _FULL_SLOPE = 0.7, 5  # it is one from 0.7 of the wave before, and wholly from 0.9

# LLR.
_SIZE_WEIGHT = 4.0  # for each e-fold in size,
_MOST_SIZE_LLR = 4.0  # up to this
_SHAPE_WEIGHT = 2.0  # against, for a misfit of 1
_FULL_LLR = 6.0  # for a full pulse of the usual shape
_LEAST_LLR = -8.0  # of a candidate

# Misfit (one minus the correlation with the usual shape) and certainty.
_UNKNOWN_MISFIT = 0.3  # before any shape is learnt
_NOISE_MISFIT = 0.25  # the peaks of smooth noise fit this well; certainty 0
_ABRUPT_FROM = 0.2  # a rise this much briefer than usual, in the log, adds misfit:
_ABRUPT_WEIGHT = 1.5  # this much, times the square of the excess
_SKEW_WEIGHT = 0.25  # certainty for each unit of skewness,
_NEUTRAL_SKEW, _MOST_SKEW = 0.5, 1.5  # counted from the first and up to the second


@kernel(inner=True, fastmath=True, _nrt=False)
def _smooth_slope(slope: Floats, sign: float, smooth: Floats) -> float:
    """Put the slope below about 8 Hz into the zeros `smooth`; returns its skewness over 4 s.

    A pulse rises faster than it falls. Gaussian noise of any colour has no such skew.
    """
    for n in range(_FIRST, LENGTH):
        total = 0.0
        for k in range(2 * _REACH + 1):
            total += _SMOOTHING[k] * slope[n - _REACH + k]
        smooth[n] = sign * total
    drift, squares, cubes = 0.0, 1e-100, 0.0
    for n in range(LENGTH - _SKEW_SPAN, LENGTH):
        drift += smooth[n] / _SKEW_SPAN
    for n in range(LENGTH - _SKEW_SPAN, LENGTH):
        away = smooth[n] - drift
        squares, cubes = squares + away * away, cubes + away * away * away
    return cubes / squares / math.sqrt(squares / _SKEW_SPAN)


@kernel(inner=True, fastmath=True, _nrt=False)
def _misfit(smooth: Floats, n: int, shape: Floats) -> float:
    """One minus the correlation of the wave at `n` with `shape`, whatever its size and drift."""
    count = min(shape.size, LENGTH - _UNSETTLED - n + _BEFORE)
    x = y = xx = yy = xy = 0.0
    for i in range(count):
        a, b = smooth[n - _BEFORE + i], shape[i]
        x, y, xx, yy, xy = x + a, y + b, xx + a * a, yy + b * b, xy + a * b
    spread = (xx - x * x / count) * (yy - y * y / count)
    return 1 - (xy - x * y / count) / math.sqrt(spread) if spread > 0 else _UNKNOWN_MISFIT


@kernel(inner=True, _nrt=False)
def _tops(smooth: Floats, n: int) -> bool:
    reach = 1
    while reach <= _REACH and smooth[n - reach] <= smooth[n] >= smooth[n + reach]:
        reach += 1
    return reach > _REACH


@kernel(inner=True, _nrt=False)
def _rise(smooth: Floats, n: int) -> float:
    """The height gained in the upstroke through `n`."""
    rise = smooth[n]
    for way in (-1, 1):
        for i in range(1, _BEFORE):
            if smooth[n + way * i] <= 0:
                break
            rise += smooth[n + way * i]
    return float(rise)


@kernel(inner=True, _nrt=False)
def _llr(size: float, usual: float, previous: float, misfit: float) -> float:
    """LLR of a pulse; `previous` is the size of a wave whose dicrotic wave this could be."""
    previous = min(previous, _LARGEST_BEFORE * usual)
    even = max(_SMALLEST * usual, _DICROTIC * previous)
    llr = min(_SIZE_WEIGHT * math.log(size / even), _MOST_SIZE_LLR) - _SHAPE_WEIGHT * misfit
    if size > _FULL * usual:  # a full pulse of the usual shape is a beat, however early
        fullness = min(max(_FULL_SLOPE * (_DICROTIC * size / even - _FULL_FROM), 0.0), 1.0)
        llr += _FULL_LLR * fullness * max(1 - 2 * misfit, 0.0)
    return llr


@kernel(_nrt=False)
def upstrokes(
    slope: Floats,
    sign: float,
    first: int,
    usual: float,
    shape: Floats,
    smooth: Floats,
    found: Floats,
) -> tuple[int, float]:
    """Fill `smooth`, and a row of `found` for each steepest point from `first` on.

    Returns:
        The number of those candidates, and the smoothed slope's skewness.
    """
    skew = _smooth_slope(slope, sign, smooth)
    count, strong, strong_at = 0, 0.0, -LENGTH
    width = _rise(shape, shape.size - _AFTER)
    for n in range(max(first - _DICROTIC_REACH, _FIRST + _BEFORE), LENGTH - _REACH - 1):
        if not (smooth[n] > 1e-50 and smooth[n] > smooth[n - 1] and _tops(smooth, n)):
            continue
        rise = _rise(smooth, n)
        if rise < _BRIEFEST_RISE * smooth[n]:
            continue
        size = math.sqrt(smooth[n] * rise)
        misfit = _misfit(smooth, n, shape)
        if width > 0:  # a step in the baseline is much like an upstroke, but more abrupt
            briefness = min(math.log(rise / smooth[n] / width) + _ABRUPT_FROM, 0.0)
            misfit += _ABRUPT_WEIGHT * briefness * briefness
        if n - strong_at > _DICROTIC_REACH:
            strong = 0.0
        llr = _llr(size, usual, strong, misfit)
        if size > _REPLACES * strong:
            strong, strong_at = size, n
        if n >= first and llr > _LEAST_LLR:
            certainty = 1 - misfit / _NOISE_MISFIT
            certainty += _SKEW_WEIGHT * (min(skew, _MOST_SKEW) - _NEUTRAL_SKEW)
            found[count, STEP], found[count, LLR], found[count, STRENGTH] = n, llr, size
            found[count, CERTAINTY] = min(max(certainty, 0.0), 1.0)
            count += 1
    return count, skew


@kernel(_nrt=False)
def learn_pulse(smooth: Floats, n: int, gain: float, shape: Floats) -> tuple[float, float]:
    """Draw `shape` towards the pulse at `n`; returns its exact step and its height."""
    for i in range(shape.size):
        shape[i] += gain * (smooth[n - _BEFORE + i] / smooth[n] - shape[i])
    return n + vertex(smooth[n - 1], smooth[n], smooth[n + 1]), _rise(smooth, n)
