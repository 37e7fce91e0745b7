"""Moves a stream to another rate without shifting it in time."""

import math
from functools import lru_cache

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._errors import SettingsError
from pulsetrace._records import Records, fields
from pulsetrace._state import Stateful

PASSBAND = 0.75
"""The share of the lower Nyquist frequency that comes through flat and free of aliases."""

HALF_WIDTH = 8  # of the filter, in samples of the lower rate
_MAX_RATIO = 25_000  # the filter's length grows with it
_KAISER_BETA = 6.0  # about 60 dB of stopband attenuation
_TIME_STEPS = 1024  # in one sample of the lower rate

_STATE = fields(
    "ratio",  # of the rates
    "position",  # of the first sample, in output samples
    "count",  # of samples so far
    "last",  # the last known sample
    "missing",  # how many are missing since
)


class Resampler(Stateful):
    """Gives the signal at the times k / `to_rate`, from samples that begin at `start` seconds.

    The windowed sinc is symmetric, so values come late but with true phase, and it is finite, so a
    spike does not ring on. A hole of up to one output sample is bridged; a longer one gives NaN.
    `next_index` is the k of the next value.
    """

    _constants = ("_ratio", "_weights")

    def __init__(self, rate: float, to_rate: float, start: float = 0.0) -> None:
        self._ratio = rate / to_rate
        if self._ratio > _MAX_RATIO:
            raise SettingsError(f"{rate:g} Hz is too fast to be resampled to {to_rate:g} Hz")
        self._weights = _weights(self._ratio)
        self._history = np.zeros(self._weights.shape[1])
        self.restart(start * to_rate)

    def restart(self, position: float) -> None:
        """Forget the past; the next sample lies at `position`, counted in output samples."""
        self._history[:] = np.nan
        self._on_grid = self._ratio == 1 and abs(position - round(position)) < 1 / _TIME_STEPS
        first = round(position) if self._on_grid else position
        self._state = np.array([(self._ratio, first, 0, math.nan, math.nan)], _STATE)
        self.next_index = round(position) if self._on_grid else math.ceil(position + self.delay)

    @property
    def delay(self) -> float:
        """How late a value comes, in output samples."""
        return 0.0 if self._on_grid else self._weights.shape[1] / 2 / self._ratio

    def update(self, samples: Floats) -> Floats:
        weights = _IDENTITY if self._on_grid else self._weights
        out = np.empty(int(samples.size / self._ratio) + 2)
        made = _resample(samples, self._history, self._state, weights, self.next_index, out)
        self.next_index += made
        return out[:made]


_IDENTITY = np.ones((1, 1))


@lru_cache(maxsize=64)
def _weights(ratio: float) -> Floats:
    """One row for each fraction of a sample by which an output can follow an input."""
    stretch = max(ratio, 1.0)
    half, rows = math.ceil(HALF_WIDTH * stretch), math.ceil(_TIME_STEPS / 4 / stretch)
    offsets = np.arange(1 - half, half + 1) - np.arange(rows)[:, None] / rows
    taper = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2))
    weights = np.sinc(offsets / stretch) * taper
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@kernel(fastmath={"contract", "reassoc"})
def _resample(
    samples: Floats, history: Floats, states: Records, weights: Floats, index: int, out: Floats
) -> int:
    state = states[0]
    ratio, position, count = state["ratio"], state["position"], int(state["count"])
    held = history.size
    x = np.empty(held + samples.size)
    for n in range(held):
        x[n] = history[n]
    last, missing, new = state["last"], state["missing"], x[held:]
    for n in range(samples.size):
        if abs(samples[n]) < math.inf:
            last, missing = samples[n], 0.0
        else:
            missing += 1
        new[n] = last if missing <= max(ratio, 1.0) else np.nan
    state["last"], state["missing"], state["count"] = last, missing, count + samples.size
    newest = x[samples.size :]
    for n in range(held):
        history[n] = newest[n]
    rows, taps = weights.shape
    for made in range(out.size):
        centre, row = divmod(round((index + made - position) * ratio * rows), rows)
        end = held + centre - count + taps // 2 + 1
        if end > x.size:
            return made
        span, weight = x[end - taps : end], weights[row]
        level, total = span[0], 0.0  # summing differences keeps a constant exactly constant
        for k in range(taps):
            total += weight[k] * (span[k] - level)
        out[made] = level + total
    return out.size
