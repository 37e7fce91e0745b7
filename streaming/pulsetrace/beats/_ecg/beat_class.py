"""Names a beat's class from the network's probabilities and the beat's timing."""

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Record

LABELS = ("normal", "supraventricular", "ventricular", "paced", "unknown")
NORMAL, SUPRAVENTRICULAR, VENTRICULAR, PACED, UNKNOWN = range(len(LABELS))

# Probabilities.
_CALLED_VENTRICULAR = 0.6  # of being a beat and ventricular, to be called so
_NOT_VENTRICULAR = 0.4  # a beat more likely than this to be ventricular is no other class
_LEAST_CERTAINTY = 0.6  # of being a beat, for any class
_CALLED_PACED = 0.8  # among non-ventricular beats

# A supraventricular beat comes early in a rhythm that is otherwise steady.
_INTERVALS_KEPT, _LEAST_INTERVALS = 16, 5
_EARLY = 0.85  # of the median interval
_STEADY = 0.055  # the most by which half of the intervals differ from the one before, as a share
_ABRUPT = 0.88  # of the interval before, unless that was early too

PREMATURITY = np.dtype(
    [
        ("intervals", "f8", _INTERVALS_KEPT),  # between beats of normal shape, the newest first
        ("count", "i8"),
        ("follows_normal", "i8"),
        ("was_early", "i8"),
    ]
)

# QRS width.
_STEEP = 0.2  # of the steepest slope
_FLAT_STEPS = 3  # the QRS ends where the slope stays under that for longer
_HALF_WIDTH = 15  # steps, at most


@kernel(inner=True)
def qrs_width(slope: Floats, n: int) -> float:
    """The steps for which the signal around the peak at `n` keeps moving steeply."""
    steep = 0.0
    for i in range(n - _HALF_WIDTH, n + _HALF_WIDTH + 1):
        steep = max(steep, _STEEP * abs(slope[i]))
    width = 1
    for way in range(-1, 2, 2):
        edge = 0
        for i in range(1, _HALF_WIDTH + 1):
            if abs(slope[n + way * i]) > steep:
                edge = i
            elif edge and i - edge > _FLAT_STEPS:
                break
        width += edge
    return float(width + 1)


@kernel(inner=True)
def class_by_shape(certainty: float, ventricular: float, paced: float) -> int:
    """`ventricular` is a probability given a beat, and `paced` given a non-ventricular one."""
    if certainty * ventricular > _CALLED_VENTRICULAR:
        return VENTRICULAR
    if certainty < _LEAST_CERTAINTY or ventricular > _NOT_VENTRICULAR:
        return UNKNOWN
    return PACED if paced > _CALLED_PACED else NORMAL


@kernel(inner=True)
def _median(values: Floats) -> float:
    """Sorts `values`."""
    for n in range(1, values.size):
        for i in range(n, 0, -1):
            if values[i] < values[i - 1]:
                values[i], values[i - 1] = values[i - 1], values[i]
    return float(values[values.size // 2] + values[(values.size - 1) // 2]) / 2


@kernel(inner=True)
def _is_early(state: Record, interval: float) -> bool:
    recent, count = state["intervals"], state["count"]
    if count < _LEAST_INTERVALS or not (state["was_early"] or interval < _ABRUPT * recent[0]):
        return False
    lengths, changes = np.empty(count), np.empty(count - 1)
    for n in range(count):
        lengths[n] = recent[n]
    for n in range(count - 1):
        changes[n] = abs(recent[n] / recent[n + 1] - 1)
    return interval < _EARLY * _median(lengths) and _median(changes) < _STEADY


@kernel(inner=True)
def class_by_timing(state: Record, label: int, interval: float) -> int:
    """The class of the next beat, given that of its shape. In an irregular rhythm none is early."""
    paired = state["follows_normal"] > 0 and label == NORMAL
    state["follows_normal"] = label == NORMAL
    state["was_early"] = paired and _is_early(state, interval)
    if paired:
        recent = state["intervals"]
        for n in range(_INTERVALS_KEPT - 1, 0, -1):
            recent[n] = recent[n - 1]
        recent[0], state["count"] = interval, min(state["count"] + 1, _INTERVALS_KEPT)
    return SUPRAVENTRICULAR if state["was_early"] else label
