"""Frequency bands, and the figures read from a spectrum of intervals."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from pulsetrace._arrays import Floats, kernel
from pulsetrace._errors import SettingsError
from pulsetrace.spectra import Component

DF_HZ = 0.005
LEAST_POWER = 1e-3  # ms²; a ratio of less than this is a ratio of rounding errors
_PEAK_BINS = 3  # either side: the power within 0.015 Hz counts as the peak's own

Range = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Bands:
    """Edges in Hz. A band holds the bins with low <= f < high; VLF is everything below LF."""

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
    """A one-sided spectrum in ms²/Hz, at steps of `df` from 0 Hz, and its band powers in ms².

    `log_sd` holds the standard deviations of ln LF, ln HF and ln LF/HF. The `peak_share` of a band
    is the part of its power that lies at its peak. The AR methods add `power_sd`, `order` and, if
    asked, `components`.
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
    log_sd: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    power_sd: Floats | None = None
    order: int | None = None
    components: list[Component] = field(default_factory=list)
    df: float = DF_HZ

    @classmethod
    def of(cls, power: Floats, bands: Bands) -> "BandPowers":
        return cls(power, *_read(power, *bands.edges))

    @property
    def lf_hf(self) -> float:
        return self.lf / self.hf if self.hf > 0 else math.nan

    @property
    def intervals(self) -> list[Range]:
        """±2 SD of LF, HF and LF/HF. They are symmetric in the logarithm, so never negative."""
        factors = (math.exp(min(2 * sd, 20.0)) for sd in self.log_sd)
        values = (self.lf, self.hf, self.lf_hf)
        return [(value / k, value * k) for value, k in zip(values, factors, strict=True)]

    def component_power(self, band: Range, by: Literal["area", "residue"] = "area") -> float:
        """The power of the components whose poles lie in `band`."""
        return sum((getattr(it, by) for it in self.components if band[0] <= it.hz < band[1]), 0.0)

    def suggests_slow_breathing(self, mean_rr_ms: float) -> bool:
        """Whether one deep, narrow LF rhythm dominates, with no separate breathing peak in HF."""
        peak = self.lf * self.lf_peak_share
        if not math.sqrt(2 * peak) > 0.03 * mean_rr_ms:
            return False
        overtone = abs(self.hf_peak_hz - round(self.hf_peak_hz / self.lf_peak_hz) * self.lf_peak_hz)
        if (
            overtone < 0.012 and self.hf_peak_share > 0.4 and self.hf < peak / 2
        ):  # a breath is seldom a pure sine
            peak += self.hf
        elif self.hf_peak_share > 0.5 and self.hf > 0.04 * peak:
            return False
        return peak > 0.75 * (self.lf + self.hf)


@kernel()
def _sum(power: Floats, start: int, stop: int) -> float:
    total = 0.0
    for k in range(start, stop):
        total += power[k]
    return total * DF_HZ


@kernel()
def _peak(power: Floats, start: int, stop: int) -> tuple[float, float]:
    """Frequency of the band's highest bin, refined by a parabola, and the power around it."""
    top = start
    for k in range(start, stop):
        if power[k] > power[top]:
            top = k
    shift = 0.0
    if start < top < stop - 1:
        bend = 2 * power[top] - power[top - 1] - power[top + 1]
        shift = (power[top + 1] - power[top - 1]) / (2 * bend)
    near = _sum(power, max(top - _PEAK_BINS, start), min(top + _PEAK_BINS + 1, stop))
    return (top + shift) * DF_HZ, near


@kernel()
def _read(
    power: Floats, a: int, b: int, c: int, d: int
) -> tuple[float, float, float, float, float, float, float, float]:
    lf, hf = _sum(power, a, b), _sum(power, c, d)
    (lf_hz, at_lf), (hf_hz, at_hf) = _peak(power, a, b), _peak(power, c, d)
    return _sum(power, 0, a), lf, hf, _sum(power, 0, d), lf_hz, hf_hz, at_lf / lf, at_hf / hf
