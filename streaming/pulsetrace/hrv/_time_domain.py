"""Time-domain and nonlinear figures over a moving window."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, Ints, kernel
from pulsetrace._errors import require_range
from pulsetrace._state import Stateful
from pulsetrace.hrv._correction import PlainInterval
from pulsetrace.hrv._variability import SHORT_SCALES, dfa_slope, successive_figures

_MIN_BEATS = 10  # the fewest values behind a figure
_DFA_SCALES = np.array(SHORT_SCALES, dtype=np.int64)
_DFA_RUN = max(SHORT_SCALES)  # a shorter run between breaks holds none of DFA's longest windows
_MIN_DFA_BEATS = 40  # in such runs
_MAX_DFA_CORRECTED = 0.1  # interpolated intervals are too smooth, and raise the exponent
_ROOM = 64  # intervals that can be added before the window has to be moved

Window = tuple[Floats, Floats, int, int, Ints]
"""The arguments of `window_figures`."""


class WindowFigures(NamedTuple):
    """As in `TimeDomain` and `_variability`. NaN is not known."""

    mean: float
    corrected: float
    differences: int
    rmssd: float
    sdnn: float
    pnn50: float
    sd1: float
    sd2: float
    dfa_a1: float


class TimeDomain(Stateful):
    """Statistics, in ms, of the usable intervals in the last `window_s` seconds.

    Corrected intervals count towards `corrected` and nothing else, and no difference is taken
    across one or across a break.

    Args:
        window_s: Length of the window, 10 to 600 s.

    Example:
        >>> from pulsetrace.hrv import Interval
        >>> statistics = TimeDomain()
        >>> statistics.update([Interval(t, 1000.0 + 20 * (t % 2)) for t in range(30)])
        >>> statistics.rmssd, statistics.mean
        (20.0, 1010.0)
    """

    _constants = ("_window_s",)

    def __init__(self, window_s: float = 60.0) -> None:
        require_range("window_s", window_s, 10, 600)
        self._window_s = window_s
        self._starts: deque[float] = deque()
        # The window's values, one for each start, end at `_end`.
        self._all = np.zeros(_ROOM)  # NaN at a break
        self._measured = np.zeros(_ROOM)  # NaN also where corrected
        self._end = 0

    def update(self, intervals: Iterable[PlainInterval]) -> None:
        """Take in intervals, oldest first."""
        starts = self._starts
        for t, rr_ms, correction in intervals:
            broken = math.isnan(rr_ms)
            if not (broken and starts and math.isnan(self._all[self._end - 1])):
                if self._end == len(self._all):
                    self._make_room()
                starts.append(t if broken else t - rr_ms / 1000)
                self._all[self._end] = rr_ms
                self._measured[self._end] = math.nan if correction else rr_ms
                self._end += 1
            while starts and starts[0] < t - self._window_s - 1e-9:
                starts.popleft()

    def _make_room(self) -> None:
        first, room = self._end - len(self._starts), np.zeros(_ROOM)
        self._all = np.concatenate([self._all[first:], room])
        self._measured = np.concatenate([self._measured[first:], room])
        self._end -= first

    @property
    def mean(self) -> float | None:
        """The mean interval in ms, corrected ones included."""
        return _known(self._figures().mean)

    @property
    def rmssd(self) -> float | None:
        """The root mean square of successive differences in ms; None with under ten."""
        return _known(self._figures().rmssd)

    @property
    def sdnn(self) -> float | None:
        """The intervals' standard deviation in ms; None with under ten."""
        return _known(self._figures().sdnn)

    @property
    def corrected(self) -> float | None:
        """The share of the window's intervals that were corrected, from 0 to 1."""
        return _known(self._figures().corrected)

    def _figures(self) -> WindowFigures:
        return WindowFigures(*_compiled_figures(*self._window()))

    def _window(self) -> Window:
        return self._all, self._measured, self._end - len(self._starts), self._end, _DFA_SCALES


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


@kernel(inner=True, _nrt=False)
def window_figures(
    every: Floats, measured: Floats, first: int, end: int, scales: Ints
) -> tuple[float, float, int, float, float, float, float, float, float]:
    """`WindowFigures` of the values from `first` up to `end`."""
    every, measured = every[first:end], measured[first:end]
    known, count, run, in_runs = 0, 0, 0, 0
    total = mean = squares = 0.0
    for n in range(every.size):
        run = 0 if math.isnan(every[n]) else run + 1
        if run:
            known, total = known + 1, total + every[n]
            in_runs += _DFA_RUN if run == _DFA_RUN else int(run > _DFA_RUN)
        if not math.isnan(measured[n]):
            count, step = count + 1, measured[n] - mean
            mean += step / count
            squares += step * (measured[n] - mean)
    corrected = 1 - count / known if known else np.nan
    sdnn = math.sqrt(squares / (count - 1)) if count >= _MIN_BEATS else np.nan
    differences, rmssd, pnn50, sd1, sd2 = successive_figures(measured)
    dfa_a1 = np.nan
    if differences < _MIN_BEATS:
        differences, rmssd, pnn50, sd1, sd2 = 0, np.nan, np.nan, np.nan, np.nan
    elif in_runs >= _MIN_DFA_BEATS and corrected <= _MAX_DFA_CORRECTED:
        dfa_a1 = dfa_slope(every, scales)
    return total / known, corrected, differences, rmssd, sdnn, pnn50, sd1, sd2, dfa_a1


_compiled_figures = kernel(_nrt=False)(window_figures)  # for calls from Python
