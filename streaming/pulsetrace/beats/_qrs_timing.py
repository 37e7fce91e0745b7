"""Times each QRS on the same peak, between samples."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._state import Stateful
from pulsetrace.beats._slope import vertex

_HALF = 10  # steps of the usual shape on either side of its peak, and of the search for it
_MIDDLE = 2 * _HALF + 10
_ALIKE = 0.75
_GAIN = 0.05


@kernel()
def _outline(slope: Floats, n: int) -> tuple[Floats, Floats]:
    """The signal around `n`, and the same without its slow part and its hiss."""
    level, sharp = np.zeros(2 * _MIDDLE + 1), np.zeros(2 * _MIDDLE + 1)
    for i in range(1, level.size):
        m = n - _MIDDLE + i
        rise = 13 * (slope[m - 1] + slope[m]) - slope[m - 2] - slope[m + 1]
        level[i] = level[i - 1] + rise / 24
    for i in range(8, level.size - 8):
        base = level[i - 8] + level[i - 6] + level[i + 6] + level[i + 8]
        sharp[i] = (level[i - 1] + 2 * level[i] + level[i + 1] - base) / 4
    return level, sharp


@kernel(fastmath=True)
def _align(sharp: Floats, usual: Floats) -> int:
    """Where `usual` fits best, or 0 if it fits nowhere."""
    best, where = _ALIKE, 0
    for centre in range(_MIDDLE - _HALF, _MIDDLE + _HALF + 1):
        cross, own, other = 0.0, 1e-100, 1e-100
        for i in range(usual.size):
            x = sharp[centre - _HALF + i]
            cross, own, other = cross + x * usual[i], own + x * x, other + usual[i] ** 2
        if cross > best * math.sqrt(own * other):
            best, where = cross / math.sqrt(own * other), centre
    return where


@kernel(inline="always")
def _extreme(sharp: Floats, centre: int, reach: int, sign: float) -> int:
    peak = centre
    for i in range(centre - reach, centre + reach + 1):
        peak = i if sign * sharp[i] > sign * sharp[peak] else peak
    return peak


@kernel()
def _locate(slope: Floats, n: int, usual: Floats, gain: float) -> tuple[float, float, bool]:
    level, sharp = _outline(slope, n)
    top, bottom = _extreme(sharp, _MIDDLE, _HALF, 1.0), _extreme(sharp, _MIDDLE, _HALF, -1.0)
    centre = _align(sharp, usual)
    if centre:
        sign = math.copysign(1.0, usual[_HALF])
        peak = _extreme(sharp, centre, 1, sign)
    else:
        sign, peak = (1.0, top) if sharp[top] > -0.8 * sharp[bottom] else (-1.0, bottom)
    if centre or gain == 1:
        span = sharp[top] - sharp[bottom] + 1e-100
        for i in range(usual.size):
            usual[i] += gain * (sharp[peak - _HALF + i] / span - usual[i])
    shift = vertex(sign * sharp[peak - 1], sign * sharp[peak], sign * sharp[peak + 1])
    return n - _MIDDLE + peak + shift, abs(level[top] - level[bottom]), centre > 0


class QrsTimer(Stateful):
    """Aligns a beat with the usual one and takes the peak that it was marked on.

    Taking the largest peak would hop between R and S, or between two notches, as breathing changes
    their heights. That is left for beats of other shapes.
    """

    def __init__(self) -> None:
        self._usual = np.zeros(2 * _HALF + 1)
        self._credit = 0  # rises with each beat that fits the usual shape, and falls with others

    def locate(self, slope: Floats, n: int, sound: bool) -> tuple[float, float]:
        """The exact step of the QRS near `n`, and its height."""
        if sound and not self._credit:
            self._usual.fill(0.0)
        gain = (_GAIN if self._credit else 1.0) * sound
        step, height, fitted = _locate(slope, n, self._usual, gain)
        if sound:
            self._credit = min(self._credit + 2, 12) if fitted or gain == 1 else self._credit - 1
        return step, height
