"""Causal filters that keep their state between chunks."""

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._state import Stateful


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

    def __init__(self, sections: Floats, *, settled: bool = False) -> None:
        """`settled` starts it from rest, rather than from its first sample."""
        self._sections = sections
        self._memory = np.zeros((len(sections), 2))
        self._settled = settled

    def update(self, samples: Floats) -> Floats:
        out = np.empty(samples.size)
        self._settled = _filter(self._sections, self._memory, self._settled, samples, out)
        return out
