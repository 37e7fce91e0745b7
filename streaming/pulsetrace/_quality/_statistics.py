"""Plain measurements of one second of samples."""

import math
from dataclasses import dataclass

import numpy as np

from pulsetrace._arrays import Floats, kernel

# Mains.
_MAINS_FROM_HZ = 75  # at lower sampling rates it is not looked for
_LOWEST_ALIAS = 0.15  # cycles a sample

# Clipping: a plateau at an extreme, with a steep edge two samples away.
_PLATEAU_S, _PLATEAU_SAMPLES = 0.02, 3  # the shortest
_STEEP_LEVELS = 4.5  # a sample, in the converter's steps
_STEEP_SHARE = 0.01  # a sample, of the second's range


@dataclass(slots=True)
class Statistics:
    """Missing samples are left out of every figure but their own count."""

    missing: int
    low: float
    high: float
    mean: float
    variance: float
    roughness: float  # the variance that white noise with the same steps would have
    mains: float  # amplitude at 50 or 60 Hz, whichever is larger
    clipped: int  # samples on a plateau at either extreme


@kernel(inner=True, fastmath={"contract", "reassoc"}, _nrt=False)
def _tone(samples: Floats, mean: float, cycles: float) -> float:
    """The amplitude at `cycles` a sample, by Goertzel's recursion under a parabolic window."""
    if abs(cycles - np.rint(cycles)) < min(_LOWEST_ALIAS, 0.5 * cycles):
        return 0.0  # aliased down among the signal's own frequencies
    turn, a, b = 2 * math.cos(2 * math.pi * cycles), 0.0, 0.0
    scale = 6 / (samples.size * samples.size)
    for n in range(samples.size):
        x = 0.0 if math.isnan(samples[n]) else samples[n] - mean
        a, b = x * (scale * n * (samples.size - n)) - b + turn * a, a
    return 2 * math.sqrt(max(a * a + b * b - turn * a * b, 0.0)) / samples.size


@kernel(inner=True, _nrt=False)
def _clipped(samples: Floats, low: float, high: float, finest: float, shortest: int) -> int:
    """A rail is hit at speed, while a quantised peak or baseline is reached one level at a time."""
    steep = max(_STEEP_LEVELS * finest, _STEEP_SHARE * (high - low))
    total = run = 0
    for n in range(samples.size):
        run += 1
        if n + 1 < samples.size and samples[n + 1] == samples[n]:
            continue
        if run >= shortest and (samples[n] == low or samples[n] == high):
            before, after = max(n - run - 1, 0), min(n + 2, samples.size - 1)
            if max(abs(samples[before] - samples[n]), abs(samples[after] - samples[n])) > 2 * steep:
                total += run
        run = 0
    return total


@kernel(_nrt=False)
def measure(
    samples: Floats, rate: float
) -> tuple[int, float, float, float, float, float, float, int]:
    """The fields of `Statistics`."""
    count, low, high, finest = 0, np.inf, -np.inf, np.inf
    first, last, total, squares, steps = np.nan, np.nan, 0.0, 0.0, 0.0
    for n in range(samples.size):
        x = samples[n]
        if math.isnan(x):
            continue
        if not count:
            first = last = x
        step = abs(x - last)
        count, last, low, high = count + 1, x, min(low, x), max(high, x)
        total, squares, steps = total + x - first, squares + (x - first) ** 2, steps + step**2
        if 0 < step < finest:
            finest = step
    if not count:
        return samples.size, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0
    mean, variance = first + total / count, max(squares / count - (total / count) ** 2, 0.0)
    mains = 0.0
    if rate > _MAINS_FROM_HZ:
        mains = max(_tone(samples, mean, 50 / rate), _tone(samples, mean, 60 / rate))
    shortest = max(_PLATEAU_SAMPLES, int(_PLATEAU_S * rate))
    clipped = _clipped(samples, low, high, finest, shortest)
    return samples.size - count, low, high, mean, variance, steps / count / 2, mains, clipped
