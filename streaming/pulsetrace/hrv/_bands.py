"""Frequency bands, and the figures read from a spectrum of intervals."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from pulsetrace._arrays import Floats, kernel
from pulsetrace._errors import SettingsError
from pulsetrace.spectra import Component

DF_HZ = 0.005  # the step of every spectrum of intervals
LEAST_POWER = 1e-3  # ms²; a ratio of less than this is a ratio of rounding errors
_PEAK_BINS = 3  # either side: the power within 0.015 Hz counts as the peak's own

# What marks slow breathing.
_MIN_DEPTH = 0.03  # amplitude of the LF peak, as a share of the mean interval
_MIN_DOMINANCE = 0.75  # its share of LF + HF
_HARMONIC_TOLERANCE_HZ = 0.012  # an HF peak this near a multiple of it is its harmonic...
_HARMONIC_PEAK_SHARE = 0.4  # ...if the peak holds this share of HF
_SEPARATE_PEAK_SHARE = 0.5  # any other with this share of HF is breathing of its own...
_SEPARATE_POWER = 0.04  # ...if HF has this share of the LF peak's power

Range = tuple[float, float]
Figures = tuple[float, float, float, float, float, float, float, float]
"""The fields of `BandPowers` from `vlf` to `hf_peak_share`."""

NO_FIGURES: Figures = (math.nan,) * 8
NO_LOG_SD = (math.nan, math.nan, math.nan)


@dataclass(frozen=True, kw_only=True)
class Bands:
    """The frequency bands of HRV. A band holds the bins with low <= f < high.

    Attributes:
        lf: (low, high) in Hz. VLF is everything below it.
        hf: (low, high) in Hz. The defaults are those that Tarvainen et al. (2006) use.

    Example:
        >>> Bands(hf=(0.15, 1.0)).edges
        (8, 30, 30, 200)
    """

    lf: Range = (0.04, 0.15)
    hf: Range = (0.15, 0.40)

    def __post_init__(self) -> None:
        for name, (low, high) in (("lf", self.lf), ("hf", self.hf)):
            if not 0.02 <= low <= high - 0.01 <= 1.99:
                raise SettingsError(
                    f"the {name} band must rise by 0.01 Hz or more within 0.02 to 2 Hz, "
                    f"not {low:g} to {high:g}"
                )
        if self.lf[1] > self.hf[0]:
            raise SettingsError("the lf band must end where the hf band starts, or below")

    @cached_property
    def edges(self) -> tuple[int, int, int, int]:
        """The first bin of LF, the first after it, and the same for HF."""
        a, b, c, d = (math.ceil(edge / DF_HZ - 1e-9) for edge in (*self.lf, *self.hf))
        return a, b, c, d

    @cached_property
    def bins(self) -> int:
        """Length of a spectrum that shows both bands."""
        return round(min(max(0.5, 1.25 * self.hf[1]), 2.0) / DF_HZ) + 1


@dataclass(slots=True)
class BandPowers:
    """A spectrum of intervals, and the figures read from it.

    Attributes:
        power: One-sided density in ms²/Hz at 0, `df`, 2 `df`... Hz; shape (bins,).
        vlf, lf, hf: Band powers in ms².
        total: All power below the top of HF, in ms².
        lf_peak_hz, hf_peak_hz: The highest point of each band.
        lf_peak_share, hf_peak_share: The part of the band's power that lies at its peak.
        log_sd: Standard deviations of ln LF, ln HF and ln LF/HF.
        power_sd: Standard deviation of `power`, from the AR methods.
        order: The AR model's order.
        components: The AR model's poles, if they were asked for.
        df: Frequency step in Hz.

    Example:
        >>> import numpy as np
        >>> powers = BandPowers.of(np.full(101, 1000.0), Bands())
        >>> round(powers.lf), round(powers.hf), round(powers.lf_hf, 2)
        (110, 250, 0.44)
    """

    power: Floats
    vlf: float
    lf: float
    hf: float
    total: float
    lf_peak_hz: float
    hf_peak_hz: float
    lf_peak_share: float
    hf_peak_share: float
    log_sd: tuple[float, float, float] = NO_LOG_SD
    power_sd: Floats | None = None
    order: int | None = None
    components: list[Component] = field(default_factory=list)
    df: float = DF_HZ

    @classmethod
    def of(cls, power: Floats, bands: Bands) -> "BandPowers":
        """Read the figures from a density in ms²/Hz, shape (bands.bins,)."""
        return cls(power, *read_figures(power, bands.edges))

    @property
    def lf_hf(self) -> float:
        """LF over HF; NaN if there is no HF."""
        return self.lf / self.hf if self.hf > 0 else math.nan

    @property
    def intervals(self) -> list[Range]:
        """±2 SD of LF, HF and LF/HF. They are symmetric in the logarithm, so never negative."""
        return list(map(two_sd_range, (self.lf, self.hf, self.lf_hf), self.log_sd))

    def component_power(self, band: Range, by: Literal["area", "residue"] = "area") -> float:
        """The power in ms² of the components whose poles lie in `band`, (low, high) in Hz."""
        return sum((getattr(it, by) for it in self.components if band[0] <= it.hz < band[1]), 0.0)

    def suggests_slow_breathing(self, mean_rr_ms: float) -> bool:
        """Whether one deep, narrow LF rhythm dominates, with no separate breathing peak in HF."""
        peak = self.lf * self.lf_peak_share
        if not math.sqrt(2 * peak) > _MIN_DEPTH * mean_rr_ms:
            return False
        offset = abs(self.hf_peak_hz - round(self.hf_peak_hz / self.lf_peak_hz) * self.lf_peak_hz)
        harmonic = offset < _HARMONIC_TOLERANCE_HZ and self.hf_peak_share > _HARMONIC_PEAK_SHARE
        if harmonic and self.hf < peak / 2:  # a breath is seldom a pure sine
            peak += self.hf
        elif self.hf_peak_share > _SEPARATE_PEAK_SHARE and self.hf > _SEPARATE_POWER * peak:
            return False
        return peak > _MIN_DOMINANCE * (self.lf + self.hf)


@kernel(inner=True, _nrt=False)
def two_sd_range(value: float, log_sd: float) -> Range:
    factor = math.exp(20.0 if log_sd > 10 else 2 * log_sd)
    return value / factor, value * factor


@kernel(inner=True, _nrt=False)
def _sum(power: Floats, start: int, stop: int) -> float:
    total = 0.0
    for k in range(start, stop):
        total += power[k]
    return total * DF_HZ


@kernel(inner=True, _nrt=False)
def _peak(power: Floats, start: int, stop: int) -> tuple[float, float]:
    """Frequency of the band's highest bin, refined by a parabola, and the power around it."""
    top = start
    for k in range(start, stop):
        if power[k] > power[top]:
            top = k
    shift = 0.0
    if start < top < stop - 1:
        curvature = 2 * power[top] - power[top - 1] - power[top + 1]
        shift = (power[top + 1] - power[top - 1]) / (2 * curvature)
    near = _sum(power, max(top - _PEAK_BINS, start), min(top + _PEAK_BINS + 1, stop))
    return (top + shift) * DF_HZ, near


@kernel(_nrt=False)
def read_figures(power: Floats, edges: tuple[int, int, int, int]) -> Figures:
    a, b, c, d = edges
    lf, hf = _sum(power, a, b), _sum(power, c, d)
    (lf_hz, at_lf), (hf_hz, at_hf) = _peak(power, a, b), _peak(power, c, d)
    return _sum(power, 0, a), lf, hf, _sum(power, 0, d), lf_hz, hf_hz, at_lf / lf, at_hf / hf
