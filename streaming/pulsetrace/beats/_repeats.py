"""Finds fast rhythms that leave no quiet between beats, by how well the signal repeats."""

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._slope import HZ, LENGTH

_SPAN = 2 * HZ
_SHORTEST, _FASTEST_HEART, _LONGEST = 8, 24, 66  # lags, in steps
_REPEATS = 0.25


@kernel(fastmath=True)
def fast_period(slope: Floats) -> tuple[int, float]:
    """The period of the last 2 s in steps, and the share of their power that does not repeat.

    Gives (0, 1) unless they repeat at 115 to 310 a minute. The shortest good lag is taken, so that
    neither two beats nor several cycles of a hum pass for a period.
    """
    smooth = np.zeros(_SPAN)
    for k in range(-3, 4):
        part = slope[LENGTH - 3 - _SPAN + k :]
        for n in range(_SPAN):
            smooth[n] += (4 - abs(k)) * part[n]
    period, least = 0, _REPEATS
    for lag in range(_SHORTEST, _LONGEST):
        apart, both, later = 0.0, 1e-100, smooth[lag:]
        for n in range(later.size):
            apart += (later[n] - smooth[n]) ** 2
            both += later[n] ** 2 + smooth[n] ** 2
        if apart < least * both:
            period, least = lag, apart / both
        elif period:
            break
    return (period, max(least, 0.02)) if _FASTEST_HEART <= period < _LONGEST - 1 else (0, 1.0)
