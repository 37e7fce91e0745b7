"""Causal filters that keep their state between chunks."""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import signal

from pulsetrace._arrays import Floats, kernel
from pulsetrace._state import Stateful

Band = Literal["lowpass", "highpass", "bandpass", "bandstop"]


@lru_cache(maxsize=256)
def butterworth(
    order: int, edges_hz: float | tuple[float, float], band: Band, rate: float
) -> Floats:
    """Second-order sections, shared between channels: do not write to them."""
    return np.asarray(signal.butter(order, edges_hz, band, fs=rate, output="sos"))


@kernel(inline="always")
def filter_step(sections: Floats, memory: Floats, x: float) -> float:
    """One sample through second-order sections; `memory` has two values for each."""
    for s in range(sections.shape[0]):
        y = sections[s, 0] * x + memory[s, 0]
        memory[s, 0] = sections[s, 1] * x - sections[s, 4] * y + memory[s, 1]
        memory[s, 1] = sections[s, 2] * x - sections[s, 5] * y
        x = y
    return x


@kernel()
def settle_filter(sections: Floats, memory: Floats, x: float) -> None:
    """Set `memory` as if the input had always been `x`, so that an offset does not ring."""
    for s in range(sections.shape[0]):
        b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
        y = x * (b0 + b1 + b2) / (1.0 + sections[s, 4] + sections[s, 5])
        memory[s, 0] = y - b0 * x
        memory[s, 1] = b2 * x - sections[s, 5] * y
        x = y


@kernel()
def _filter(sections: Floats, memory: Floats, settled: bool, x: Floats, out: Floats) -> bool:
    for n in range(x.size):
        if np.isnan(x[n]):
            out[n] = np.nan
            settled = False
            continue
        if not settled:
            settle_filter(sections, memory, x[n])
            settled = True
        out[n] = filter_step(sections, memory, x[n])
    return settled


class Filter(Stateful):
    """A recursive filter. NaN passes through, and the filter settles afresh after it."""

    _constants = ("_sections",)

    def __init__(self, sections: Floats) -> None:
        self._sections = sections
        self._memory = np.zeros((len(sections), 2))
        self._settled = False

    def update(self, samples: Floats) -> Floats:
        out = np.empty(samples.size)
        self._settled = _filter(self._sections, self._memory, self._settled, samples, out)
        return out
