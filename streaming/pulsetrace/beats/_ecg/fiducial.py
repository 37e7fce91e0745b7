"""Locates the fiducial point of each QRS: always the same peak, between samples.

A beat is aligned with the usual one and takes the peak that that was marked on. Taking the largest
peak would hop between R and S, or between two notches, as breathing changes their heights. That is
left for beats of other shapes.

A conducted beat comes with the step at which its slope matches the dominant beat's, which noise
hardly moves. So its peak is sought only at the usual distance from there: a wider search finds a
wave of the noise that looks more like the usual beat than the distorted beat does.
"""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Record
from pulsetrace.beats._best_path import REFRACTORY
from pulsetrace.beats._slope import vertex

_HALF = 10  # steps of the usual shape on either side of its peak, and of the search for it
_MIDDLE = 2 * _HALF + 10  # steps read on either side of a candidate
_BASE_NEAR, _BASE_FAR = 6, 8  # steps from a point to those that give its baseline
_UPRIGHT = 0.8  # a new shape is timed on its top if that is this share of its trough's depth

# The usual shape.
_ALIKE = 0.75  # correlation at which a beat fits it
_RECOGNISED = 0.3  # and at which it is still there, though noise has distorted it
_GAIN, _OFFSET_GAIN = 0.05, 0.2  # a beat
_FIT_VOTES, _MOST_VOTES = 2, 12  # for a beat that fits; others take one, and at none it is replaced

FIDUCIAL = np.dtype(
    [
        ("usual", "f8", 2 * _HALF + 1),
        ("votes", "i8"),
        ("offset", "f8"),  # steps from where a beat matches the dominant one to its peak
        ("stray", "i8"),  # the last beat's peak if the usual shape fitted only elsewhere, or 0
    ]
)


@kernel(inner=True)
def _outline(slope: Floats, n: int) -> tuple[Floats, Floats]:
    """The signal around `n`, and the same without its slow part and high-frequency noise."""
    level, sharp = np.zeros(2 * _MIDDLE + 1), np.zeros(2 * _MIDDLE + 1)
    for i in range(1, level.size):
        m = n - _MIDDLE + i
        rise = 13 * (slope[m - 1] + slope[m]) - slope[m - 2] - slope[m + 1]  # cubic integration
        level[i] = level[i - 1] + rise / 24
    for i in range(_BASE_FAR, level.size - _BASE_FAR):
        base = level[i - _BASE_FAR] + level[i - _BASE_NEAR]
        base = base + level[i + _BASE_NEAR] + level[i + _BASE_FAR]
        sharp[i] = (level[i - 1] + 2 * level[i] + level[i + 1] - base) / 4
    return level, sharp


@kernel(inner=True, fastmath=True)
def _fit(sharp: Floats, usual: Floats, centre: int) -> float:
    """The correlation with `usual` there."""
    cross, own, other = 0.0, 1e-100, 1e-100
    for i in range(usual.size):
        x = sharp[centre - _HALF + i]
        cross, own, other = cross + x * usual[i], own + x * x, other + usual[i] * usual[i]
    return cross / math.sqrt(own * other)


@kernel(inner=True)
def _align(sharp: Floats, usual: Floats) -> int:
    """Where `usual` fits best, or 0 if it fits nowhere."""
    best, where = _ALIKE, 0
    for centre in range(_MIDDLE - _HALF, _MIDDLE + _HALF + 1):
        fit = _fit(sharp, usual, centre)
        if fit > best:
            best, where = fit, centre
    return where


@kernel(inner=True)
def _extreme(sharp: Floats, first: int, last: int, sign: float) -> int:
    peak = (first + last) // 2
    for i in range(first, last + 1):
        peak = i if sign * sharp[i] > sign * sharp[peak] else peak
    return peak


@kernel(inner=True)
def locate(
    state: Record, slope: Floats, n: int, last: float, conducted: bool, reliable: bool
) -> tuple[float, float, bool]:
    """The exact step of the QRS near `n`, its height, and whether that may be the wrong peak.

    `last` is the step of the beat before. A `reliable` one is learnt from.
    """
    level, sharp = _outline(slope, n)
    usual, afresh = state["usual"], reliable and state["votes"] == 0
    top = bottom = _MIDDLE
    reach = min(max(n - int(last + REFRACTORY), 0), _HALF)  # an earlier peak is the last beat's
    for i in range(_MIDDLE - reach, _MIDDLE + _HALF + 1):
        top, bottom = i if sharp[i] > sharp[top] else top, i if sharp[i] < sharp[bottom] else bottom
    expected = conducted and state["votes"] > 0
    centre = min(max(int(_MIDDLE + state["offset"] + 0.5), _MIDDLE - _HALF), _MIDDLE + _HALF)
    in_place = expected and _fit(sharp, usual, centre) > _RECOGNISED
    if not in_place:
        centre = 0 if afresh else _align(sharp, usual)
    if centre:
        sign = math.copysign(1.0, usual[_HALF])
        peak = _extreme(sharp, centre - 1, centre + 1, sign)
    else:
        sign, peak = (1.0, top) if sharp[top] > -_UPRIGHT * sharp[bottom] else (-1.0, bottom)
    exact = peak + vertex(sign * sharp[peak - 1], sign * sharp[peak], sign * sharp[peak + 1])
    # Two beats in a row that fit at the same other place show that the dominant beat has changed.
    stray = peak if expected and centre and not in_place else 0
    moved = afresh or (stray > 0 and abs(stray - state["stray"]) <= 1)
    fits = _fit(sharp, usual, peak) > _ALIKE if in_place else centre > 0
    state["stray"] = stray
    if moved or (in_place and fits):
        state["offset"] += (1.0 if moved else _OFFSET_GAIN) * (exact - _MIDDLE - state["offset"])
    if reliable and (fits or afresh):
        gain, span = 1.0 if afresh else _GAIN, sharp[top] - sharp[bottom] + 1e-100
        for i in range(usual.size):
            usual[i] += gain * (sharp[peak - _HALF + i] / span - usual[i])
        state["votes"] = min(state["votes"] + _FIT_VOTES, _MOST_VOTES)
    elif reliable:
        state["votes"] -= 1
    displaced = expected and not (in_place or moved)
    return n - _MIDDLE + exact, abs(level[top] - level[bottom]), displaced


@kernel()
def sharpest_peak(slope: Floats, n: int, margin: float) -> int:
    """The step of the most pronounced peak or trough near `n`.

    It is `n` itself unless another step is more pronounced by the factor `margin`.
    """
    _, sharp = _outline(slope, n)
    peak, best = _MIDDLE, margin * abs(sharp[_MIDDLE])
    for i in range(_MIDDLE - _HALF, _MIDDLE + _HALF + 1):
        if abs(sharp[i]) > best:
            peak, best = i, abs(sharp[i])
    return n - _MIDDLE + peak
