"""Band powers from the Kalman AR model with adaptive gain.

The power under an AR peak hangs on its pole's distance from the unit circle, which is mostly
estimation error. So the model forecasts the series and says where in a band the power lies, and
the band's envelope says how much there is.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._filter_design import butterworth, response
from pulsetrace._records import Records
from pulsetrace.hrv._adaptive_mean import adaptive_means
from pulsetrace.hrv._ar_settings import KEPT, RECENT, ArSettings
from pulsetrace.hrv._band_envelopes import STEP, band_envelopes, band_filters, no_points
from pulsetrace.hrv._bands import (
    DF_HZ,
    LEAST_POWER,
    NO_FIGURES,
    NO_LOG_SD,
    BandPowers,
    Bands,
    Figures,
    read_figures,
)
from pulsetrace.hrv._resampling import RATE_HZ, spline_gain_at
from pulsetrace.spectra import ArModel, Component, KalmanAr
from pulsetrace.spectra._calibration import deconvolve, delays, fill_areas
from pulsetrace.spectra._kalman import Snapshot, covariance_scale, read_snapshot
from pulsetrace.spectra._products import combine, multiply

_VLF_S = round(1 / DF_HZ)  # of history behind VLF
_VLF_AGES = np.arange(_VLF_S) + 0.5
_VLF_EDGES = np.minimum(np.minimum(_VLF_AGES / 30, _VLF_AGES[::-1] / 60), 1)  # newest, oldest end
_VLF_TAPER = _VLF_EDGES**2 * (3 - 2 * _VLF_EDGES)
_MEMORIES = 2  # with no change, weight falls by e in this many times `memory_s`
_MIN_WEIGHT_S, _RECENT_S = 10, 60  # an estimate needs this much weight in the latest seconds
_MIN_PEAK_WIDTH = 0.2  # in bins; a few minutes resolve no finer
_CROSSFADE_HZ = 0.03  # between the bands' gains, so that the spectrum has no step
_LEAST_PASSED = 0.5  # what detrending weakens more is meant to go, and is not made good


class _Tables(NamedTuple):
    """What follows from the settings. The last axis runs over bins, or else over time."""

    taps: Floats
    edge_delays: Floats  # `delays` of the model's lags at the bins' edges
    passed: Floats  # by each band's filter
    shares: Floats  # of each band in a bin's gain
    kept: Floats  # by detrending and the anti-alias filter
    vlf_waves: Floats  # a row of cosines for each of VLF's bins and the next, then the sines


def stride_for(bands: Bands) -> int:
    """How many values at 4 Hz lie between the model's lags.

    Tarvainen et al. (2006) fit at 4 Hz, where 16 lags span less than half an LF cycle and most
    poles fall where intervals hold nothing. This is the lowest rate that still shows the bands.
    """
    return max(math.floor(RATE_HZ / (2.5 * (bands.bins - 1) * DF_HZ)), 1)


def anti_alias(bands: Bands) -> Floats:
    """The low-pass that the series passes before the model samples it."""
    return butterworth(4, 0.45 * RATE_HZ / stride_for(bands), "lowpass", RATE_HZ)


class AdaptivePowers:
    """Reads band powers off a model of `order` and the series that it was fitted to."""

    def __init__(self, settings: ArSettings, order: int) -> None:
        bands = settings.bands
        self._settings, self._order, self._bins = settings, order, bands.bins
        tables = _tables(bands, order, settings._detrending, settings.detrend_hz)
        self._delays, self._shares = _variance_delays(bands, order), tables.shares
        memory_s = _MEMORIES * float(settings.memory_s)
        self._unchanging = stride_for(bands), memory_s, no_points(KEPT), *tables, bands.edges

    def of(self, ar: KalmanAr, rr_ms: Floats, filtered: Floats, count: int) -> BandPowers | None:
        """The present spectrum without `power_sd`, or None with too little recent data.

        `rr_ms` is the last `KEPT` of `count` values at 4 Hz, and `filtered` the same after
        detrending and `anti_alias`. `ar` was fitted to every `stride_for`-th value of that.
        """
        bands, power = self._settings.bands, np.empty(self._bins)
        varies, figures, log_sd = _estimate(
            power, rr_ms, filtered, count, ar._coefficients, *self._unchanging
        )
        if not varies:
            return BandPowers.of(np.zeros(bands.bins), bands)
        if math.isnan(log_sd[0]) or not ar._running:
            return None
        powers = BandPowers(power, *figures, log_sd, None, self._order, [])
        if self._settings.components and powers.total >= LEAST_POWER and (whole := ar._model()):
            powers.components = _calibrated_components(whole, powers, bands)
        return powers

    def sd_of(self, ar: KalmanAr, powers: BandPowers) -> Callable[[], Floats]:
        """What gives the `power_sd` of these powers, however far `ar` has gone on by then."""
        snapshot = ar._snapshot(True)
        return lambda: self._sd(powers, snapshot)

    def _sd(self, powers: BandPowers, snapshot: Snapshot) -> Floats:
        coefficients, covariance, state = read_snapshot(snapshot)
        model = coefficients, covariance, covariance_scale(state)
        sd, (lf_sd, hf_sd, _) = np.empty(self._bins), powers.log_sd
        _fill_sd(sd, powers.power, *model, self._delays, lf_sd, hf_sd, self._shares)
        return sd


def _calibrated_components(model: ArModel, powers: BandPowers, bands: Bands) -> list[Component]:
    """The model's components, each scaled as the band that it lies in or nearest to."""
    lf_gain = powers.lf / model.band_power(*bands.lf).value
    hf_gain = powers.hf / model.band_power(*bands.hf).value
    gains = [(it, lf_gain if it.hz < bands.hf[0] else hf_gain) for it in model.components()]
    return [replace(it, area=it.area * gain, residue=it.residue * gain) for it, gain in gains]


@lru_cache(maxsize=32)
def _tables(bands: Bands, order: int, detrending: str, detrend_hz: float) -> _Tables:
    hz: Floats = np.arange(bands.bins, dtype=np.float64) * DF_HZ
    edges = np.clip(np.append(hz, hz[-1] + DF_HZ) - DF_HZ / 2, 0, hz[-1])
    border = (bands.edges[1] + bands.edges[2] - 1) / 2 * DF_HZ
    in_hf = np.clip((hz - border) / _CROSSFADE_HZ + 0.5, 0, 1)
    rise = (hz / detrend_hz) ** 4
    if detrending == "highpass":
        detrended = rise / (1 + rise)
    else:
        detrended = (rise / (math.sqrt(2) - 1 + rise)) ** 2
    kept = np.abs(response(anti_alias(bands), hz, RATE_HZ)) ** 2
    kept = np.maximum(detrended * kept, _LEAST_PASSED)
    taps, passed = band_filters(bands)
    shares = np.array([1 - in_hf, in_hf])
    waves = delays(np.arange(_VLF_S), 2 * np.pi * hz[: bands.edges[0] + 1]).T.copy()
    edge_delays = delays(np.arange(1, order + 1), 2 * np.pi * edges * stride_for(bands) / RATE_HZ)
    return _Tables(taps, edge_delays, passed, shares, kept, waves)


@lru_cache(maxsize=32)
def _variance_delays(bands: Bands, order: int) -> Floats:
    """`delays` of the lags from 0 to twice the order, at the bins' centres."""
    step = 2 * np.pi * DF_HZ * stride_for(bands) / RATE_HZ
    return delays(np.arange(2 * order + 1), step * np.arange(bands.bins, dtype=np.float64))


@kernel()
def _estimate(
    power: Floats,
    rr_ms: Floats,
    filtered: Floats,
    count: int,
    coefficients: Floats,
    stride: int,
    memory_s: float,
    cache: Records,
    taps: Floats,
    edge_delays: Floats,
    passed: Floats,
    shares: Floats,
    kept: Floats,
    vlf_waves: Floats,
    edges: tuple[int, int, int, int],
) -> tuple[bool, Figures, tuple[float, float, float]]:
    """Fill `power`. Gives whether there is anything to model, the figures, and their `log_sd`.

    Those are NaN if there is no estimate.
    """
    known, varies, seconds = 0, False, rr_ms.size // STEP
    for value in filtered[filtered.size - 1 - RECENT :]:
        known, varies = known + (not math.isnan(value)), varies | (value * value >= LEAST_POWER)
    if math.isnan(filtered[filtered.size - 1]) or known <= RECENT / 2:
        return True, NO_FIGURES, NO_LOG_SD
    if not varies:
        return False, NO_FIGURES, NO_LOG_SD
    envelopes, weights, by_second = np.empty((2, seconds)), np.empty(seconds), np.empty(_VLF_S)
    band_envelopes(filtered, count, coefficients, stride, taps, cache, envelopes, weights)
    recent = level = 0.0
    for age in range(_VLF_S):
        mean = 0.0
        for k in range(STEP):
            mean += rr_ms[rr_ms.size - 1 - age * STEP - k] / STEP
        by_second[age] = mean
        if age < _RECENT_S and weights[age] and not math.isnan(mean):
            recent, level = recent + weights[age], level + weights[age] * mean
    if recent < _MIN_WEIGHT_S:
        return True, NO_FIGURES, NO_LOG_SD
    measured, log_sds = np.empty(2), np.empty(2)
    adaptive_means(envelopes, weights, memory_s, measured, log_sds)
    fill_areas(coefficients, edge_delays, _MIN_PEAK_WIDTH, power)
    deconvolve(power, measured, passed, shares)
    cycles_per_bin = DF_HZ * level / recent / 1000
    for j in range(power.size):
        power[j] /= DF_HZ * kept[j] * spline_gain_at(j * cycles_per_bin)
    _fill_vlf(by_second, weights, vlf_waves, power)
    for j in range(power.size):
        if not power[j] < 1e15:
            return True, NO_FIGURES, NO_LOG_SD
    lf_sd, hf_sd = log_sds[0], log_sds[1]
    return True, read_figures(power, edges), (lf_sd, hf_sd, math.sqrt(lf_sd**2 + hf_sd**2))


@kernel(inner=True)
def _fill_vlf(rr_ms: Floats, weights: Floats, waves: Floats, power: Floats) -> None:
    """VLF's bins, which detrending hides from the model, from a periodogram of `rr_ms` by age."""
    x, parts, bins = np.empty(_VLF_S), np.empty(len(waves)), len(waves) // 2
    energy = total = level = 0.0
    for age in range(_VLF_S):
        x[age] = 0.0
        if not math.isnan(rr_ms[age]):
            x[age] = weight = _VLF_TAPER[age] * math.sqrt(weights[age])
            energy, total, level = (
                energy + weight * weight,
                total + weight,
                level + weight * rr_ms[age],
            )
    for age in range(_VLF_S):
        if x[age]:
            x[age] *= rr_ms[age] - level / total
    multiply(waves, x, parts)
    for k in range(bins):
        parts[k] = (parts[k] * parts[k] + parts[bins + k] * parts[bins + k]) / energy
    for k in range(bins - 1):  # each averaged with its neighbours, and one-sided
        power[k] = (parts[abs(k - 1)] + 2 * parts[k] + parts[k + 1]) / (2 if k else 4)


@kernel()
def _fill_sd(
    sd: Floats,
    power: Floats,
    coefficients: Floats,
    covariance: Floats,
    scale: float,
    table: Floats,
    lf_sd: float,
    hf_sd: float,
    shares: Floats,
) -> None:
    """The standard deviation of each bin: that of its band's level, and of the model's shape.

    The shape's is Tarvainen's eq. 17, with `scale` times `covariance`. A term of its double sum
    over lags depends only on their difference and their sum, so the covariance is summed by those.
    """
    order, bins = coefficients.size, sd.size
    by_difference, by_sum = np.empty(order), np.empty(2 * order + 1)
    for k in range(by_sum.size):
        by_sum[k] = by_difference[k % order] = 0.0
    for k in range(order):
        for other in range(order):
            by_difference[abs(k - other)] += covariance[k, other]
            by_sum[k + other + 2] += covariance[k, other]
    response, steady, turning = np.empty(2 * bins), np.empty(bins), np.empty(2 * bins)
    combine(coefficients, table[1:], response)
    combine(by_difference, table, steady)
    combine(by_sum, table, turning)
    for j in range(bins):
        real, imag = 1 - response[j], response[bins + j]
        size = real * real + imag * imag + 1e-30
        turned = (real * real - imag * imag) * turning[j] - 2 * real * imag * turning[bins + j]
        shape = 2 * scale * (size * steady[j] + turned) / (size * size)
        level = lf_sd * shares[0, j] + hf_sd * shares[1, j]
        sd[j] = power[j] * math.sqrt(max(shape, 0.0) + level * level)
