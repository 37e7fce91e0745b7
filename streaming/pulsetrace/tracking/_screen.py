"""Keeps from a front end's recursive filters what would make them ring on for minutes."""

import math

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace.tracking._inner import inlined

_PREVIOUS, _SWING, _CALM, _ORIGIN = range(4)
_OUT_OF_SCALE = 1e4


def new_screen() -> Floats:
    return np.array([math.nan, 0.0, 0.0, math.nan])


@inlined
def screened(screen: Floats, cycle: float, x: float) -> float:
    """`x` less the first value of its run, or NaN, after which filters must start from zero.

    A run ends at a missing sample, at a leap far beyond recent ones, or once the signal has been
    flat, or far calmer than before, for `cycle` samples.
    """
    change, swing = abs(x - screen[_PREVIOUS]), screen[_SWING]
    screen[_PREVIOUS] = x
    usable = change < 1e100
    if usable:
        screen[_CALM] = screen[_CALM] + 1 if change * _OUT_OF_SCALE <= swing else 0
        if screen[_CALM] > cycle or swing == 0:
            usable, screen[_SWING] = False, change
        elif change > _OUT_OF_SCALE * swing:
            usable, screen[_SWING] = False, 2 * swing
        else:
            screen[_SWING] = max(change, swing * (1 - 0.2 / cycle))
    if not usable:
        screen[_ORIGIN] = x
        return math.nan
    return float(x - screen[_ORIGIN])
