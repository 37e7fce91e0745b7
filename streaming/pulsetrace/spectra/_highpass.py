"""Takes the level and its drift out of a series, since an AR model has no constant term."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._filter_design import butterworth
from pulsetrace._filters import filter_step
from pulsetrace._state import Stateful

_OFFSET, _COUNT, _LOW, _HIGH, _OUTPUT = range(5)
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
        self._scalars = np.zeros(_OUTPUT + 1)

    def update(self, samples: Floats) -> Floats:
        out = np.empty(samples.size)
        _high_pass(samples, self._sections, self._memory, self._scalars, self._block, out)
        return out


@kernel()
def _high_pass(
    x: Floats, sections: Floats, memory: Floats, scalars: Floats, block: int, out: Floats
) -> None:
    for n in range(x.size):
        if not abs(x[n]) < 1e60:
            out[n], scalars[_COUNT] = np.nan, 0
            continue
        count = int(scalars[_COUNT])
        if count == 0:
            memory[0, 0], memory[0, 1], scalars[_OFFSET] = 0.0, 0.0, x[n]
        elif count < block:
            scalars[_OFFSET] += (x[n] - scalars[_OFFSET]) / (count + 1)
        if count % block == 0:
            scalars[_LOW], scalars[_HIGH], scalars[_OUTPUT] = x[n], x[n], 0.0
        out[n] = filter_step(sections, memory, x[n] - scalars[_OFFSET])
        scalars[_LOW], scalars[_HIGH] = min(scalars[_LOW], x[n]), max(scalars[_HIGH], x[n])
        scalars[_OUTPUT] = max(scalars[_OUTPUT], abs(out[n]))
        scalars[_COUNT] += 1
        if count == 1 and out[n] == 0:  # the mean must not be that of a flat line
            scalars[_COUNT] = 1
        if (count + 1) % block == 0:
            limit = _RINGING_RATIO * (scalars[_HIGH] - scalars[_LOW])
            if scalars[_OUTPUT] > limit or abs(x[n] - scalars[_OFFSET]) > 1e6 * limit:
                scalars[_COUNT] = 0
