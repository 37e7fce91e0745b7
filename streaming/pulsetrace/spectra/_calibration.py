"""Gives an AR spectrum the power that the signal really has.

The power under an AR peak goes as one over its pole's distance from the unit circle. For a steady
rhythm that distance is mostly estimation error, so the power can be wrong a hundredfold while the
frequency is right. Here the model says where in frequency the power lies, and a coarse Welch
spectrum of the latest samples says how much there is. None of the papers does this.
"""

import math
from functools import lru_cache

import numpy as np

from pulsetrace._arrays import Floats, Ints, kernel
from pulsetrace.spectra._products import combine, multiply

_ITERATIONS = 8  # of Richardson-Lucy deconvolution
_HALVINGS = 5  # leave an angle whose series is within 2e-7


@lru_cache(maxsize=32)
def delay_table(order: int, bins: int) -> Floats:
    """`delays` at the edges of `bins` bins centred from 0 to Nyquist."""
    edges = np.clip(np.arange(bins + 1) - 0.5, 0, bins - 1) * np.pi / (bins - 1)
    return delays(np.arange(1, order + 1), edges)


def delays(lags: Ints, omegas: Floats) -> Floats:
    """A row for each lag: its cosines at these radians a sample, and then its sines."""
    angles = np.outer(lags, omegas)
    return np.hstack([np.cos(angles), np.sin(angles)])


@lru_cache(maxsize=32)
def welch_tables(segment: int, bins: int) -> tuple[Floats, Floats]:
    """The Hann-windowed DFT of a segment, and the share of each fine bin in each of its bands.

    The DFT has a row for each band's real part, and then one for each imaginary part.
    """
    n, bands = np.arange(segment), np.arange(segment // 2 + 1)
    window = np.sin(np.pi * (n + 0.5) / segment) ** 2
    sides = np.where((bands == 0) | (2 * bands == segment), 1.0, 2.0)
    dft = np.exp(-2j * np.pi * np.outer(bands, n) / segment) * window
    dft *= np.sqrt(sides / (segment * window @ window))[:, None]
    tones = np.exp(1j * np.pi * np.outer(n, np.arange(bins)) / (bins - 1))
    shares = (np.abs(dft @ tones) ** 2 + np.abs(dft @ tones.conj()) ** 2) / 2
    return np.vstack([dft.real, dft.imag]), shares


@kernel(fastmath=True)
def fill_areas(coefficients: Floats, table: Floats, min_width: float, areas: Floats) -> None:
    """The integral of 1/|A|² over each bin, with frequency counted in bins.

    Across a bin A runs nearly straight in the complex plane, and along a line the integral is an
    arctangent, so no peak is missed. None is drawn narrower than `min_width` bins.
    """
    bins, sums = areas.size, np.empty(table.shape[1])
    combine(coefficients, table, sums)
    sines = sums[bins + 1 :]
    for j in range(bins):
        width = 0.5 if j == 0 or j == bins - 1 else 1.0
        real, imag = 1 - sums[j], sines[j]
        d_real, d_imag = sums[j] - sums[j + 1], sines[j + 1] - imag
        length = d_real * d_real + d_imag * d_imag + 1e-100
        floor = (min_width / width) ** 2 * length
        cross = math.sqrt((real * d_imag - imag * d_real) ** 2 + floor * length) + 1e-150
        dot = real * (real + d_real) + imag * (imag + d_imag) + floor
        # Unlike `atan2`, halving the angle until its series holds runs on several bins at once.
        for _ in range(_HALVINGS):
            dot += math.sqrt(dot * dot + cross * cross)
        squared = (cross / dot) ** 2
        areas[j] = width * 2**_HALVINGS * (1 - squared * (1 / 3 - squared / 5)) / dot


@kernel()
def calibrate(areas: Floats, recent: Floats, dft: Floats, shares: Floats) -> float:
    """Turn `areas` into power in unit² that agrees with `recent`, by Richardson-Lucy steps.

    Returns the whole power, or NaN when no segment of `recent` is whole.
    """
    bands, segment = shares.shape[0], dft.shape[1]
    measured, parts = np.empty(bands), np.empty(2 * bands)
    segments, total = 0, 0.0
    for end in range(recent.size, segment - 1, -(segment // 3)):
        multiply(dft, recent[end - segment : end], parts)
        if not math.isnan(parts[0]):
            segments += 1
            for band in range(bands):
                power = parts[band] * parts[band] + parts[bands + band] * parts[bands + band]
                mean = measured[band] if segments > 1 else 0.0
                measured[band], total = mean + (power - mean) / segments, total + power
    if segments == 0 or total == 0:
        return 0.0 if segments else np.nan
    deconvolve(areas, measured, shares, shares)
    return total / segments


@kernel(inner=True)
def deconvolve(areas: Floats, measured: Floats, passed: Floats, shares: Floats) -> None:
    """Scale `areas` until each band's filter would pass the `measured` power.

    `passed` is the share of each bin that a band passes, and `shares` that of the band in the
    bin's gain. Both have shape (bands, bins).
    """
    ratios, gains = np.empty(measured.size), np.empty(areas.size)
    for _ in range(_ITERATIONS):
        multiply(passed, areas, ratios)
        for band in range(measured.size):
            ratios[band] = measured[band] / ratios[band]
        combine(ratios, shares, gains)
        for j in range(areas.size):
            areas[j] *= gains[j]


@kernel(_nrt=False)
def strongest_bin(power: Floats) -> int:
    """The bin of the strongest peak. One that straddles two bins counts whole."""
    best, most = 0, -1.0
    for j in range(power.size):
        beside = max(power[j - 1] if j else 0.0, power[j + 1] if j + 1 < power.size else 0.0)
        if power[j] >= beside and power[j] + beside > most:
            best, most = j, power[j] + beside
    return best


@kernel(fastmath=True, _nrt=False)
def peak_near(coefficients: Floats, omega: float, radius: float) -> float:
    """Where the model peaks within `radius` of `omega` (radians a sample), or else `omega`."""
    low, high = max(omega - radius, 0.0), min(omega + radius, math.pi)
    for _ in range(12):
        middle = 0.5 * (low + high)
        z = complex(math.cos(middle), -math.sin(middle))
        value, slope = 0j, 0j
        for k in range(coefficients.size - 1, -2, -1):
            slope = slope * z + value
            value = value * z + (-coefficients[k] if k >= 0 else 1.0)
        if (value.conjugate() * z * slope).imag < 0:  # |A|² is still falling
            low = middle
        else:
            high = middle
    middle = 0.5 * (low + high)
    return middle if abs(middle - omega) < 0.999 * radius else omega
