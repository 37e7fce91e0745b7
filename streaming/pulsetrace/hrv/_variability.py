"""Figures of a whole series of intervals in ms, as NeuroKit2 defines them.

NaN in a series is a break, which no difference, window or template crosses. A figure that cannot
be had is NaN.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pulsetrace._arrays import Floats, Ints, kernel

SHORT_SCALES = range(4, 12)  # beats in the windows of DFA alpha 1
LONG_SCALES = range(12, 65)  # ... and of alpha 2
_LEAST_MS = 1e-6  # less than this is rounding error


def neighbours(rr_ms: Floats, count: int = 2) -> Floats:
    """Every run of `count` successive intervals, shape (runs, count)."""
    if rr_ms.size < count:
        return np.empty((0, count))
    runs = sliding_window_view(rr_ms, count)
    return np.asarray(runs[np.isfinite(runs).all(axis=1)])


def rmssd(rr_ms: Floats) -> float:
    return successive_figures(np.ascontiguousarray(rr_ms, dtype=np.float64))[1]


def pnn50(rr_ms: Floats) -> float:
    """Differences over 50 ms, as a percentage of the intervals: one more than the differences."""
    return successive_figures(np.ascontiguousarray(rr_ms, dtype=np.float64))[2]


def poincare(rr_ms: Floats) -> tuple[float, float]:
    """SD1 and SD2: the spread of each interval against the next, across and along the diagonal."""
    return successive_figures(np.ascontiguousarray(rr_ms, dtype=np.float64))[3:]


def dfa(rr_ms: Floats, scales: Sequence[int] = SHORT_SCALES) -> float:
    """The exponent of detrended fluctuation analysis, with windows that overlap by half."""
    if len(scales) < 2:
        return math.nan
    return dfa_slope(np.ascontiguousarray(rr_ms, dtype=np.float64), np.array(scales, np.int64))


@kernel(_nrt=False)
def successive_figures(rr_ms: Floats) -> tuple[int, float, float, float, float]:
    """The number of successive differences, then RMSSD, pNN50, SD1 and SD2, in one pass."""
    count, large, origin = 0, 0, np.nan
    across = across_squares = along = along_squares = 0.0
    for n in range(1, rr_ms.size):
        step = rr_ms[n] - rr_ms[n - 1]
        if abs(step) < math.inf:
            origin = origin if count else 2 * rr_ms[n]  # sums from here keep their digits
            total = rr_ms[n] + rr_ms[n - 1] - origin
            count, large = count + 1, large + (abs(step) > 50 + _LEAST_MS)
            across, across_squares = across + step, across_squares + step * step
            along, along_squares = along + total, along_squares + total * total
    if not count:
        return 0, np.nan, np.nan, np.nan, np.nan
    scale = 0.5 / (count - 1) if count > 1 else np.nan
    sd1 = math.sqrt(scale * max(across_squares - across * across / count, 0.0))
    sd2 = math.sqrt(scale * max(along_squares - along * along / count, 0.0))
    return count, math.sqrt(across_squares / count), 100 * large / (count + 1), sd1, sd2


@kernel(_nrt=False)
def dfa_slope(rr_ms: Floats, scales: Ints) -> float:
    """The slope of log fluctuation against log scale."""
    x = y = xx = xy = 0.0
    for scale in scales:
        total, count = 0.0, 0
        for start in range(0, rr_ms.size - scale, scale // 2):
            variance = _detrended_variance(rr_ms[start : start + scale])
            # Equal intervals, which coarse sampling makes common, say nothing of the scaling.
            if variance > _LEAST_MS:
                total, count = total + variance, count + 1
        if not count:
            return np.nan
        log_scale, log_fluctuation = math.log(scale), math.log(total / count) / 2
        x, y = x + log_scale, y + log_fluctuation
        xx, xy = xx + log_scale * log_scale, xy + log_scale * log_fluctuation
    return (scales.size * xy - x * y) / (scales.size * xx - x * x)


@kernel(inner=True, _nrt=False, forceinline=True, fastmath={"contract", "arcp"})
def _detrended_variance(window: Floats) -> float:
    """That of the intervals' running sum about its straight line; NaN if there is a break."""
    size = window.size
    profile = total = squares = totals = 0.0
    for n in range(size):
        profile += window[n] - window[0]  # any constant here only tilts the line
        total, squares = total + profile, squares + profile * profile
        totals += total
    moment = (size + 1) / 2 * total - totals  # of the profile, about the window's middle
    return (squares - (total * total + 12 * moment * moment / (size * size - 1)) / size) / size


def sample_entropy(rr_ms: Floats) -> float:
    """With templates of two intervals, and a tolerance of 0.2 standard deviations."""
    from scipy.spatial import KDTree

    templates = neighbours(rr_ms, 3)
    if len(templates) < 2 or (tolerance := 0.2 * float(np.nanstd(rr_ms, ddof=1))) < _LEAST_MS:
        return math.nan
    matches = []
    for length in (2, 3):
        tree = KDTree(templates[:, :length])
        matches.append(int(tree.count_neighbors(tree, tolerance, p=math.inf)) - len(templates))
    return math.log(matches[0] / matches[1]) if matches[1] else math.nan
