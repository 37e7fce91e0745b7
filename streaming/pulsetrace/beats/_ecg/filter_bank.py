"""Splits an ECG into complex bands, and measures the noise around each moment in each."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.beats._ecg.network_inputs import BEFORE
from pulsetrace.beats._slope import HZ, LENGTH

BANDS = 5
BLOCK = 4  # steps that share one noise estimate
REACH = 20  # steps from the middle of a filter to its end
CONTEXT = 68  # steps before a moment that its noise estimate reads
REAL, IMAGINARY = range(2)  # the parts of a band

# The filters.
HZ_5, HZ_10, HZ_16, HZ_23, HZ_32 = range(BANDS)
_CENTRES_HZ = (5.0, 10.0, 16.0, 23.5, 32.0)
_WIDTHS_HZ = (2.6, 3.2, 3.8, 4.5, 5.0)  # standard deviations
_QRS_WIDTH_S = 0.009  # standard deviation of the Gaussian QRS that sets their scale

# The noise estimate. Distances are in blocks.
_GUARD = 3  # on either side, which hold the beat itself
_AHEAD = 12  # read after a moment,
_LEAST_AHEAD = 4  # if there are at least so many
_LOUDER_SIDE = 0.56  # weight of the noisier side, in the log
_GEOMETRIC_TO_MEAN = 1.78  # for the power of Gaussian noise


def _design() -> Floats:
    """Gabor filters for the slope, scaled so that a narrow QRS of height 1 gives 1 in each."""
    t = np.arange(-REACH, REACH + 1) / HZ
    qrs_slope = -t / _QRS_WIDTH_S**2 * np.exp(-0.5 * (t / _QRS_WIDTH_S) ** 2) / HZ
    taps = []
    for centre, width in zip(_CENTRES_HZ, _WIDTHS_HZ, strict=True):
        envelope = np.exp(-0.5 * (2 * np.pi * width * t) ** 2)
        envelope -= envelope[0]
        wave = envelope * np.exp(2j * np.pi * centre * t)
        wave -= envelope * wave.sum() / envelope.sum()  # a drifting baseline gives nothing
        wave /= wave @ qrs_slope
        taps.append([wave.real, wave.imag])
    return np.array(taps)


_TAPS = _design()


@kernel(fastmath=True)
def split(slope: Floats, first: int) -> Floats:
    """Real and imaginary parts of each band, [band, part, step], from step `first` on."""
    waves, around = np.empty((BANDS, 2, LENGTH - first)), slope[first - REACH :]
    for k in range(BANDS):
        real, imaginary = waves[k, REAL], waves[k, IMAGINARY]
        for n in range(real.size):
            odd, even = 0.0, _TAPS[k, IMAGINARY, REACH] * around[n + REACH]
            for lag in range(1, REACH + 1):
                later, earlier = around[n + REACH + lag], around[n + REACH - lag]
                odd += _TAPS[k, REAL, REACH + lag] * (later - earlier)
                even += _TAPS[k, IMAGINARY, REACH + lag] * (later + earlier)
            real[n], imaginary[n] = odd, even
    return waves


@kernel(fastmath=True)
def block_power(waves: Floats, power: Floats) -> None:
    """Fill the first rows of `power`, [block, band], with the mean power of `waves`."""
    for k in range(BANDS):
        for block in range(waves.shape[2] // BLOCK):
            total = 0.0
            for n in range(block * BLOCK, (block + 1) * BLOCK):
                total += waves[k, REAL, n] ** 2 + waves[k, IMAGINARY, n] ** 2
            power[block, k] = total / BLOCK + 1e-100


@kernel(inner=True, fastmath=True)
def bands_at(beat: Floats, bands: Floats) -> float:
    """Fill `bands`, [band, part], with those at the peak of a beat's slope, and give its size."""
    size = 0.0
    for k in range(BANDS):
        for part in range(2):
            total = 0.0
            for lag in range(2 * REACH + 1):
                total += _TAPS[k, part, lag] * beat[BEFORE - REACH + lag]
            bands[k, part] = total
            size += total * total / 3 if HZ_10 <= k <= HZ_23 else 0.0
    return size + 1e-100


@kernel(inner=True)
def _mean_log(power: Floats, band: int, start: int, stop: int) -> float:
    total = 0.0
    for block in range(start, stop):
        total += math.log(power[block, band])
    return total / (stop - start)


@kernel(inner=True)
def noise_around(power: Floats, block: int, band: int) -> float:
    """A band's power just before and after `block`.

    Geometric means pass over neighbouring beats. Each side has its own, as bursts of noise start
    and stop abruptly.
    """
    start, stop = max(block - CONTEXT // BLOCK, 0), max(block - _GUARD + 1, 1)
    after, end = block + _GUARD, min(block + _AHEAD + 1, len(power))
    left = right = _mean_log(power, band, start, stop)
    if end - after >= _LEAST_AHEAD:
        right = _mean_log(power, band, after, end)
    return _GEOMETRIC_TO_MEAN * math.exp(min(left, right) + _LOUDER_SIDE * abs(left - right))


@kernel(inner=True)
def size_of(power: Floats, block: int) -> float:
    """One figure for a wave's power, from the bands where QRS and T differ most."""
    return float(power[block, HZ_10] + power[block, HZ_16] + power[block, HZ_23]) / 3
