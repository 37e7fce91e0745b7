"""What a filter reports: the likeliest particle's estimates for each sample, and its path."""

import math

import numpy as np
from numpy.typing import NDArray

from pulsetrace._arrays import Floats, Floats32, kernel
from pulsetrace._records import Records
from pulsetrace._simd import WIDTH
from pulsetrace.tracking._decorators import inner
from pulsetrace.tracking._kalman_bank import COEFFICIENTS, PHASE
from pulsetrace.tracking._model import Model

# Rows of the estimates, with a value for each sample; the harmonics' terms follow.
HZ, PREDICTED, FITTED, BEST_PHASE, INPUT, CONFIDENCE, TERMS = range(7)

_PEAK_GRID = 128  # points in a cycle at which the fitted waveform's peak is sought
_GRID_COS = np.cos(2 * np.pi * np.arange(_PEAK_GRID) / _PEAK_GRID)
_GRID_SIN = np.sin(2 * np.pi * np.arange(_PEAK_GRID) / _PEAK_GRID)


@inner
def describe(
    model: Model,
    bank: Floats32,
    particle: int,
    frequency: float,
    advance: float,
    sd: float,
    out: Floats,
    n: int,
) -> float:
    """One particle's phase, `advance` cycles on, and its terms a₁, b₁, a₂, … in the signal's unit.

    Returns the sample that it expects there, on the filter's scale.
    """
    block, member = particle // WIDTH, particle % WIDTH
    phase = bank[block, PHASE, member] + advance
    out[BEST_PHASE, n] = phase - math.floor(phase)
    width = frequency * model.pulse_width
    area, fall = math.sqrt(2 * math.pi) * width, math.exp(-2 * (math.pi * width) ** 2)
    weight, fall_squared = 2 * area if width else 1.0, fall * fall
    expected, cos, sin = area + bank[block, COEFFICIENTS, member], 1.0, 0.0
    first_cos, first_sin = math.cos(2 * math.pi * phase), math.sin(2 * math.pi * phase)
    for k in range(1, model.harmonics + 1):
        weight, fall = weight * fall if k * frequency < 0.5 else 0.0, fall * fall_squared
        a = weight * bank[block, COEFFICIENTS + 2 * k - 1, member]
        b = weight * bank[block, COEFFICIENTS + 2 * k, member]
        out[TERMS + 2 * k - 2, n], out[TERMS + 2 * k - 1, n] = sd * a, sd * b
        cos, sin = cos * first_cos - sin * first_sin, sin * first_cos + cos * first_sin
        expected += a * cos + b * sin
    return float(expected)


@kernel(_nrt=False)
def trace_back(
    progresses: Records,
    past_ancestors: NDArray[np.int16],
    past_frequency: Floats32,
    rate: float,
    path: Floats,
) -> int:
    """Fill the end of `path` with the last frequencies, in Hz, of the likeliest particle and its
    ancestors. Returns how many are known.
    """
    particle, count = progresses[0]["best"], progresses[0]["count"]
    slot, known = count % len(past_ancestors), min(path.size, count, len(past_ancestors))
    for back in range(1, known + 1):
        slot = (slot if slot else len(past_ancestors)) - 1
        path[-back] = rate * past_frequency[slot, particle]
        particle = past_ancestors[slot, particle]
    return int(known)


@kernel()
def summarize(
    progresses: Records,
    past_ancestors: NDArray[np.int16],
    past_frequency: Floats32,
    rate: float,
    rows: Floats,
    samples: int,
) -> tuple[float, float, float]:
    """The mean of the path over the last `samples`, or 0 if most samples were missing; the last
    confidence; and the seconds to the next peak of the waveform fitted by then.

    The mean has five significant digits, and the confidence three decimals.
    """
    missing, last, total = 0, rows.shape[1] - 1, 0.0
    for n in range(last + 1):
        missing += math.isnan(rows[INPUT, n])
    if 2 * missing > last + 1:
        return 0.0, 0.0, 0.0
    path = np.empty(samples)
    known = trace_back(progresses, past_ancestors, past_frequency, rate, path)
    for back in range(1, known + 1):
        total += path[-back]
    hz = total / known
    scale = 10.0 ** (4 - np.floor(math.log10(hz)))
    peak, highest = 0, -math.inf
    for point in range(_PEAK_GRID):
        height, angle = 0.0, 0
        for row in range(TERMS, len(rows), 2):
            angle = (angle + point) % _PEAK_GRID
            height += rows[row, last] * _GRID_COS[angle] + rows[row + 1, last] * _GRID_SIN[angle]
        if height > highest:
            peak, highest = point, height
    cycles = peak / _PEAK_GRID - rows[BEST_PHASE, last]
    confidence = np.rint(1000 * rows[CONFIDENCE, last]) / 1000
    return np.rint(hz * scale) / scale, confidence, (cycles - math.floor(cycles)) / hz
