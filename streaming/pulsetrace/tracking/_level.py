"""Brings a signal to zero mean and unit variance, which makes the filters scale-free."""

import math

from pulsetrace._arrays import Floats
from pulsetrace.tracking._inner import inner

MEAN, VARIANCE, SEEN, MISFITS, LAST, REPEATS = range(6)
LEVEL_SIZE = 6

_MEMORY_CYCLES = 10.0
_LARGEST = 10.0  # in SD
_SMALLEST = 0.02  # change over a cycle, in SD


@inner
def standardize(level: Floats, cycle: float, x: float) -> float:
    """`x` in SD from the running mean, or NaN where it is missing or the line is flat.

    `cycle` is the longest period in samples. An outlier is clipped; a whole cycle missing or out
    of scale starts the level afresh.
    """
    if not abs(x) < 1e150:
        level[MISFITS] += 1
        return math.nan
    change, level[LAST] = abs(x - level[LAST]), x
    level[REPEATS] = level[REPEATS] + 1 if change == 0 else 0
    if level[SEEN] == 0 or level[MISFITS] > cycle or level[REPEATS] > cycle:
        level[MEAN], level[VARIANCE], level[MISFITS] = x, 0.0, 0.0
        level[SEEN] = 0.0 if level[REPEATS] else 1.0
        return math.nan
    away, sd = x - level[MEAN], math.sqrt(level[VARIANCE])
    if level[SEEN] > cycle and sd > 0:
        moves = change == 0 or change * cycle > _SMALLEST * sd  # coarse steps repeat values
        fits = moves and abs(away) < _LARGEST * sd
        level[MISFITS] = max(level[MISFITS] - 1, 0.0) if fits else level[MISFITS] + 1
        away = min(max(away, -_LARGEST * sd), _LARGEST * sd)
    level[SEEN] = min(level[SEEN] + 1, _MEMORY_CYCLES * cycle)
    share = 1 / level[SEEN]
    level[MEAN] += share * away
    level[VARIANCE] = (1 - share) * (level[VARIANCE] + share * away * away)
    return float((1 - share) * away / math.sqrt(level[VARIANCE]))
