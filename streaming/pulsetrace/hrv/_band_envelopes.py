"""The power of LF and HF at each recent second, with no filter delay.

A filter sharp enough to part the bands needs some 20 s on both sides of an instant. For the newest
seconds the later side is the AR model's forecast, so a steady rhythm reads true up to the present.
"""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Records
from pulsetrace.hrv._bands import DF_HZ, Bands
from pulsetrace.hrv._resampling import RATE_HZ
from pulsetrace.spectra._products import multiply

STEP = round(RATE_HZ)  # values from one envelope point to the next
_HALF_WIDTH = round(24 * RATE_HZ)  # of the filters, whose edges are then about 0.03 Hz wide
_KAISER_BETA = 3.0  # keeps all but 0.01 % of a strong band's power out of a weak one
# A point's weight rises from 0 to 1 over this many values from the newest, which lean on the
# forecast, and from a gap, after which the detrending has to settle.
_END_RAMP = round(2 * RATE_HZ)
_GAP_RAMP = round(10 * RATE_HZ)

_POINT = np.dtype([("number", "i8"), ("lf", "f8"), ("hf", "f8")])  # `number` counts values


def band_filters(bands: Bands) -> tuple[Floats, Floats]:
    """Analytic band-pass filters for LF and HF.

    Returns:
        Their taps, with rows for LF's real and imaginary parts and then HF's, and the share of the
        power in each bin of the spectrum that they pass, shape (band, bins).
    """
    t = np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1) / RATE_HZ
    taps = []
    for first, after in (bands.edges[:2], bands.edges[2:]):
        # An edge halves the amplitude. Widening the band a little makes it halve the power.
        width, centre = (after - first + 2) * DF_HZ, (first + after - 1) / 2 * DF_HZ
        low_pass = width / RATE_HZ * np.sinc(width * t) * np.kaiser(t.size, _KAISER_BETA)
        taps.append(np.sqrt(2) * low_pass * np.exp(2j * np.pi * centre * t))
    tones = np.exp(2j * np.pi * np.outer(t, np.arange(bands.bins) * DF_HZ))
    passed = (np.abs(taps @ tones) ** 2 + np.abs(taps @ tones.conj()) ** 2) / 2
    return np.stack([np.real(taps), np.imag(taps)], axis=1).reshape(4, -1), passed


def no_points(size: int) -> Records:
    """An empty cache for `band_envelopes` of `size` values."""
    return np.zeros((STEP, size // STEP), _POINT)


@kernel(inner=True)
def band_envelopes(
    detrended: Floats,
    count: int,
    coefficients: Floats,
    stride: int,
    taps: Floats,
    cache: Records,
    envelopes: Floats,
    weights: Floats,
) -> None:
    """Fill in the power in ms² by band and second, newest first, and each second's weight, 0 to 1.

    `detrended` is the latest of `count` values at 4 Hz, newest last, with NaN in gaps.
    `coefficients` are those of an AR model whose lags are `stride` values apart. A point that owes
    nothing to the model never changes, so `cache` keeps it for later calls.
    """
    size, x = detrended.size, np.empty(detrended.size + 2 * _HALF_WIDTH)
    _fill_gaps(detrended, coefficients, stride, x)
    points, slot = cache[count % STEP], count // STEP % weights.size
    first, stop, parts = size, size, np.empty(4)  # the run of known values that `n` is in
    for age in range(weights.size):
        n, number = size - 1 - age * STEP, count - age * STEP
        point, slot = points[slot], slot - 1 if slot else weights.size - 1
        if n < first and not math.isnan(detrended[n]):
            first, stop = _known_run(detrended, n)
        since_gap, to_gap = n + 1 - first, stop - n
        settled = since_gap > _HALF_WIDTH and to_gap > _HALF_WIDTH
        lf, hf, weight = 0.0, 0.0, 1.0 if settled else 0.0
        if since_gap > 0 and not settled:
            from_gap = min(since_gap, 2 * to_gap) if stop < size else since_gap
            weight = min(from_gap / _GAP_RAMP, min((size - n) / _END_RAMP, 1.0))
        if settled and point["number"] == number:
            lf, hf = point["lf"], point["hf"]
        elif weight:
            multiply(taps, x[n : n + taps.shape[1]], parts)
            lf = parts[0] * parts[0] + parts[1] * parts[1]
            hf = parts[2] * parts[2] + parts[3] * parts[3]
            if settled:
                point["number"], point["lf"], point["hf"] = number, lf, hf
        envelopes[0, age], envelopes[1, age], weights[age] = lf, hf, weight * weight


@kernel(inner=True, _nrt=False, fastmath={"contract"})
def _fill_gaps(detrended: Floats, coefficients: Floats, stride: int, x: Floats) -> None:
    """Copy to the middle of `x`, with a forecast at the start of each gap, and elsewhere zeros."""
    middle, largest, missing = x[_HALF_WIDTH:], 0.0, _HALF_WIDTH
    for n in range(_HALF_WIDTH):
        x[n] = 0.0
    for n in range(middle.size):
        value = detrended[n] if n < detrended.size else np.nan
        if not math.isnan(value):
            middle[n], largest, missing = value, max(largest, abs(value)), 0
            continue
        value, missing = 0.0, missing + 1
        if missing <= _HALF_WIDTH:
            lags = min(coefficients.size, (n + _HALF_WIDTH) // stride)
            for lag in range(lags, 0, -1):  # unsigned, so that numba does not test for negatives
                earlier = x[np.uint64(n + _HALF_WIDTH - lag * stride)]
                value += coefficients[np.uint64(lag - 1)] * earlier
        middle[n] = min(max(value, -largest), largest)  # the model may be unstable


@kernel(inner=True, _nrt=False)
def _known_run(values: Floats, n: int) -> tuple[int, int]:
    """The start and stop of the run without NaN around `n`."""
    first = stop = n
    while first > 0 and not math.isnan(values[first - 1]):
        first -= 1
    while stop < values.size and not math.isnan(values[stop]):
        stop += 1
    return first, stop
