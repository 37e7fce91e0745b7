"""Takes the level and its drift out of a series, since an AR model has no constant term."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._filter_design import butterworth
from pulsetrace._filters import filter_step
from pulsetrace._records import Records
from pulsetrace._state import Stateful

_STATE = np.dtype(
    [
        ("offset", float),  # the mean of the first samples
        ("count", float),  # samples since the start
        ("low", float),  # the least input in this block
        ("high", float),  # the greatest
        ("output", float),  # the greatest magnitude of the output
    ]
)
# An output this much larger than the input's range is only the ringing of something past.
_RINGING_RATIO = 100.0


class HighPass(Stateful):
    """A second-order Butterworth filter that does not ring at the start or after a huge spike.

    It first subtracts the mean of its first samples. It starts again after NaN and when its output
    dwarfs its input, so a constant soon gives exact zeros.
    """

    _constants = ("_sections", "_block")

    def __init__(self, rate: float, cutoff_hz: float) -> None:
        self._sections = butterworth(2, cutoff_hz, "highpass", rate)
        self._block = max(24, math.ceil(0.1 * rate / cutoff_hz))
        self._memory = np.zeros((1, 2))
        self._state = np.zeros(1, _STATE)

    def update(self, samples: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(samples.size) if out is None else out
        _high_pass(samples, self._sections, self._memory, self._state, self._block, out)
        return out


@kernel(_nrt=False)
def _high_pass(
    x: Floats, sections: Floats, memory: Floats, states: Records, block: int, out: Floats
) -> None:
    state = states[0]
    for n in range(x.size):
        if not abs(x[n]) < 1e60:
            out[n], state["count"] = np.nan, 0
            continue
        count = int(state["count"])
        if count == 0:
            memory[0, 0], memory[0, 1], state["offset"] = 0.0, 0.0, x[n]
        elif count < block:
            state["offset"] += (x[n] - state["offset"]) / (count + 1)
        if count % block == 0:
            state["low"], state["high"], state["output"] = x[n], x[n], 0.0
        out[n] = filter_step(sections, memory, x[n] - state["offset"])
        state["low"], state["high"] = min(state["low"], x[n]), max(state["high"], x[n])
        state["output"] = max(state["output"], abs(out[n]))
        state["count"] += 1
        if count == 1 and out[n] == 0:  # the mean must not be that of a flat line
            state["count"] = 1
        if (count + 1) % block == 0:
            limit = _RINGING_RATIO * (state["high"] - state["low"])
            if state["output"] > limit or abs(x[n] - state["offset"]) > 1e6 * limit:
                state["count"] = 0
