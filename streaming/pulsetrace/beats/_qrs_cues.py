"""Signs for and against a QRS that its bands alone do not give."""

import math

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._bands import size_of

_P_COST, _P_LOG_RATIO = 5.0, 0.3
_T_COST, _T_LOG_RATIO = 2.0, 1.0
_PROMINENCE_WEIGHT = 2.0
_MOST_PROMINENT = 8.0
_STEP_SOFTNESS = 0.1
_STEP_EDGE, _STEP_REACH = 6, 15  # steps


@kernel(fastmath=True, inline="always")
def largest(power: Floats, start: int, stop: int) -> float:
    """The greatest size among those blocks."""
    size = 0.0
    for block in range(max(start, 0), min(stop, len(power))):
        size = max(size, size_of(power[block]))
    return size


@kernel(fastmath=True)
def overshadowed(power: Floats, block: int) -> float:
    """Log odds against a wave for lying where a larger one's P or T would, whatever its shape."""
    own = largest(power, block - 1, block + 2)
    ahead = math.log(max(largest(power, block + 4, block + 11) / own, 1.0))
    behind = math.log(max(largest(power, block - 11, block - 3) / own, 1.0))
    return _P_COST * max(ahead - _P_LOG_RATIO, 0.0) + _T_COST * max(behind - _T_LOG_RATIO, 0.0)


@kernel(fastmath=True)
def prominence(power: Floats, background: Floats, size: float) -> float:
    """Log odds for a wave that towers at 10 Hz. Noise has heavy tails, but P and T waves do not."""
    height = power[1] / max(2 * background[1], 0.07 * size)
    return _PROMINENCE_WEIGHT * math.log(min(max(height, 1.0), _MOST_PROMINENT))


@kernel(fastmath=True)
def stepness(slope: Floats, n: int) -> float:
    """From 0 to 1, how far the wave at `n` is a jump to a new level, as a popping electrode is."""
    level = low = high = moved = edge = 0.0
    for i in range(-_STEP_REACH, _STEP_REACH + 1):
        level += slope[n + i]
        low, high = min(low, level), max(high, level)
        moved += slope[n + i] - (
            slope[n + i - _STEP_EDGE] if i >= _STEP_EDGE - _STEP_REACH else 0.0
        )
        edge = max(edge, abs(moved))
    share = min(edge, abs(level)) / (high - low + 1e-100)
    return min(max(1 + (share - 0.88) / _STEP_SOFTNESS, 0.0), 1.0)
