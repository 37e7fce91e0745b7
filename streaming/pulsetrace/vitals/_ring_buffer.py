"""The last few seconds of a waveform, for measuring each beat once it has been found."""

import math
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Records
from pulsetrace._state import Stateful

_KEPT_S = 8.0  # the longest beat, and the time that a detector may take to report it
_STATE = np.dtype(
    [
        ("block", int),  # samples to each value of the ring
        ("hz", float),  # of those values
        ("delay", float),  # half a sample
        ("count", int),  # of samples so far
        ("partial", float),  # the sum of the block that is not yet whole
    ]
)


class Extremes(NamedTuple):
    """Two values, and their places in steps of the ring."""

    low: float
    high: float
    low_at: int
    high_at: int


class RingBuffer(Stateful):
    """A ring of block means, at `least_hz` or a little over. Time 0 is the first sample.

    Kernels can pass `ring` and `state` to the functions below.
    """

    def __init__(self, rate: float, least_hz: float) -> None:
        block = max(int(rate / least_hz), 1)
        self.ring = np.full(math.ceil(_KEPT_S * (rate / block)) + 1, np.nan)
        self.state = np.array([(block, rate / block, 0.5 / rate, 0, 0.0)], _STATE)

    def update(self, samples: Floats) -> None:
        append(self.ring, self.state, samples)

    def mean(self, start: float, end: float) -> float:
        """NaN if any part of the stretch is missing or forgotten."""
        return mean(self.ring, self.state, float(start), float(end))

    def extremes(self, start: float, end: float, smoothing_s: float = 0.0) -> Extremes:
        """Least and greatest value after a moving average over `smoothing_s`; NaN as for `mean`."""
        return Extremes(*extremes(self.ring, self.state, float(start), float(end), smoothing_s))


@kernel(_nrt=False)
def append(ring: Floats, states: Records, samples: Floats) -> None:
    state = states[0]
    block, partial = state.block, state.partial
    held, at = state.count % block, state.count // block % ring.size
    for x in samples:
        partial += x
        held += 1
        if held == block:
            ring[at] = partial / block
            partial, held, at = 0.0, 0, at + 1 if at + 1 < ring.size else 0
    state.partial, state.count = partial, state.count + samples.size


@kernel(_nrt=False)
def mean(ring: Floats, states: Records, start_s: float, end_s: float) -> float:
    state = states[0]
    filled = state.count // state.block
    start: float = (start_s + state.delay) * state.hz
    end: float = min((end_s + state.delay) * state.hz, float(filled))
    if not max(filled - ring.size, 0) <= start < end:
        return np.nan
    total, at = 0.0, int(start) % ring.size
    for k in range(int(start), math.ceil(end)):
        total += ring[at] * (min(k + 1.0, end) - max(k + 0.0, start))
        at = at + 1 if at + 1 < ring.size else 0
    return total / (end - start)


@kernel(_nrt=False)
def extremes(
    ring: Floats, states: Records, start_s: float, end_s: float, smoothing_s: float
) -> tuple[float, float, int, int]:
    state = states[0]
    filled, reach = state.count // state.block, round(smoothing_s * state.hz / 2)
    first = int((start_s + state.delay) * state.hz)
    last = min(int((end_s + state.delay) * state.hz), filled - 1 - reach)
    if not max(filled - ring.size, 0) + reach <= first <= last:
        return np.nan, np.nan, first, first
    low, high, low_at, high_at = np.inf, -np.inf, first, first
    for k in range(first, last + 1):
        total = 0.0
        for j in range(k - reach, k + reach + 1):
            total += ring[j % ring.size]
        if math.isnan(total):
            return np.nan, np.nan, first, first
        if total < low:
            low, low_at = total, k
        if total > high:
            high, high_at = total, k
    return low / (2 * reach + 1), high / (2 * reach + 1), low_at, high_at
