"""Smoothness-priors detrending (Tarvainen, Ranta-aho and Karjalainen 2002), in linear time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pulsetrace._arrays import Floats, kernel
from pulsetrace._errors import require_range
from pulsetrace._state import Stateful
from pulsetrace.spectra._smoother import MAX_LAG_SAMPLES


def smoothness_priors_trend(samples: Floats, rate: float, cutoff_hz: float = 0.035) -> Floats:
    """The trend z that minimises |x − z|² + λ²|second differences of z|², over a whole recording.

    x − z keeps half the power at `cutoff_hz`; the default is λ ≈ 500 at 4 Hz. NaN carries no
    weight, and the trend runs on through it.
    """
    x = np.asarray(samples, dtype=np.float64)
    known = np.isfinite(x)
    stiffness = _stiffness(rate, cutoff_hz)
    level = x[known].mean() if known.any() else np.nan
    if x.size < 3 or known.sum() < 2:
        return np.where(known, x, level)
    first, last = np.flatnonzero(known)[[0, -1]]
    if first > 0 or last < x.size - 1:
        inner = smoothness_priors_trend(x[first : last + 1], rate, cutoff_hz)
        return np.pad(inner, (first, x.size - 1 - last), mode="edge")
    rows = np.full(x.size - 2, stiffness)
    bands = np.zeros((3, x.size))
    # The trace of weight in gaps keeps a gap of hours solvable.
    bands[0] = np.convolve(rows, [1, 4, 1]) + np.where(known, 1.0, 1e-13 * stiffness)
    bands[1, :-1] = np.convolve(rows, [-2, -2])
    bands[2, :-2] = rows
    return np.asarray(
        level + linalg.solveh_banded(bands, np.where(known, x - level, 0), lower=True)
    )


@dataclass(frozen=True, kw_only=True)
class DetrendSettings:
    """`rate` and `cutoff_hz` are as for `smoothness_priors_trend`."""

    rate: float
    cutoff_hz: float = 0.035
    lag_s: float = 15.0

    def __post_init__(self) -> None:
        _stiffness(self.rate, self.cutoff_hz)
        require_range("lag_s", self.lag_s, 0, MAX_LAG_SAMPLES / self.rate)


class FixedLagDetrender(Stateful):
    """The live form: each value is what the full form gives once `lag_s` more has been seen."""

    _constants = ("_stiffness",)

    def __init__(self, settings: DetrendSettings) -> None:
        self.settings = settings
        self._stiffness = _stiffness(settings.rate, settings.cutoff_hz)
        # For each recent sample: its value, and the trend two before it in terms of later trend.
        self._recent = np.full((round(settings.lag_s * settings.rate) + 1, 4), np.nan)
        self._equations = np.zeros(5)
        self._count = 0

    @property
    def lag_s(self) -> float:
        """The lag, rounded to whole samples."""
        return (len(self._recent) - 1) / self.settings.rate

    def update(self, samples: Floats) -> Floats:
        """For each sample, the one `lag_s` before it less its trend; NaN if there was none."""
        x = np.ascontiguousarray(samples, dtype=np.float64)
        out = np.empty(x.size)
        _detrend(x, self._stiffness, self._equations, self._recent, self._count, out)
        self._count += x.size
        return out


def _stiffness(rate: float, cutoff_hz: float) -> float:
    """λ²."""
    require_range("rate", rate, 1e-6, 1e6)
    require_range("cutoff_hz", cutoff_hz, rate / 5000, rate / 4)
    return (1 + math.sqrt(2)) / (2 * math.sin(math.pi * cutoff_hz / rate)) ** 4


@kernel()
def _detrend(
    x: Floats, stiffness: float, equations: Floats, recent: Floats, count: int, out: Floats
) -> None:
    """Gaussian elimination runs forward once; only the last rows are substituted back.

    `equations` are the normal equations left over for the trend's two newest values, a and b.
    """
    size = recent.shape[0]
    for n in range(x.size):
        aa, ab, bb = equations[0] + stiffness, equations[1] - 2 * stiffness, equations[2]
        row = (count + n) % size
        known = abs(x[n]) < 1e100
        constant, by_b, by_c = equations[3] / aa, -ab / aa, -stiffness / aa
        recent[row, 0] = x[n] if known else np.nan
        recent[row, 1], recent[row, 2], recent[row, 3] = constant, by_b, by_c
        equations[0] = bb + 4 * stiffness + ab * by_b
        equations[1] = -2 * stiffness + ab * by_c
        equations[2] = stiffness + stiffness * by_c + (1.0 if known else 0.0)
        equations[3] = equations[4] - ab * constant
        equations[4] = (x[n] if known else 0.0) - stiffness * constant
        aa, ab, bb = equations[0], equations[1], equations[2]
        determinant = aa * bb - ab * ab
        if not determinant > 1e-14 * stiffness * bb:  # fewer than two samples to go by
            out[n] = np.nan
            continue
        earlier = (bb * equations[3] - ab * equations[4]) / determinant
        trend = (aa * equations[4] - ab * equations[3]) / determinant
        for _ in range(size - 1):
            before = recent[row, 1] + recent[row, 2] * earlier + recent[row, 3] * trend
            earlier, trend = before, earlier
            row = row - 1 if row else size - 1
        out[n] = recent[row, 0] - trend
