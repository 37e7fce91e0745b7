"""Finds ventricular runs, flutter and fibrillation in the waveform of one ECG lead."""

import math
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._filter_design import butterworth
from pulsetrace._filters import Filter
from pulsetrace._state import Stateful, record
from pulsetrace.rhythm._network import evaluate, fitted
from pulsetrace.spectra import KalmanAr, KalmanSettings
from pulsetrace.spectra._resample import Resampler

HZ = 100
WINDOW = 4 * HZ
MIN_RATE_HZ = 50.0  # sampled more slowly, every QRS looks wide
CLEAN_LINE = 0.6  # of the AR spectrum's power

_BASELINE_HZ = 0.7
_MOST_MISSING = 0.2  # of a window
_MOST_PUT_OFF = 8  # seconds
_AR = KalmanSettings(rate=HZ / 4, order=6, update_coefficient=3e-4, noise_memory_s=2.0)
_LINES_HZ = np.arange(1.5, 9.0, 0.1)
_LINE_HALF_WIDTH = 4  # steps of that grid
_FLUTTER_HZ, _SAME_LINE, _FLUTTER_ODDS = 2.95, 0.12, 1.0
_WORTH_A_SPECTRUM = -3.0  # log odds of a run


@record
class LeadFinding(NamedTuple):
    """What the last four seconds of a lead show.

    `run` is the log odds of four or more fast ventricular beats or waves, and `fibrillation` that
    of flutter or fibrillation throughout. `swing` is the waves' height in the lead's unit.
    `line_hz` is the peak of the AR spectrum, and `line_share` its share of the power, 0 to 1.
    The last two are the particle filter's frequency and confidence.
    """

    run: float
    fibrillation: float
    swing: float
    line_hz: float = 0.0
    line_share: float = 0.0
    tracked_hz: float = 0.0
    tracked_confidence: float = 0.0

    @property
    def flutter_or_fibrillation(self) -> float:
        """Its log odds. Flutter is one clean fast line, on which spectrum and tracker agree."""
        clean = self.line_share > CLEAN_LINE and self.line_hz >= _FLUTTER_HZ
        flutter = clean and abs(self.tracked_hz - self.line_hz) < _SAME_LINE * self.line_hz
        return self.fibrillation + _FLUTTER_ODDS * flutter


_CALM = LeadFinding(-6.0, -8.0, math.inf)


class Conditioner(Stateful):
    """Brings a lead to `HZ` and removes its baseline. A missing sample repeats the one before."""

    def __init__(self, rate: float) -> None:
        self._resampler = Resampler(rate, HZ)
        self._highpass = Filter(butterworth(2, _BASELINE_HZ, "highpass", HZ))
        self._last = np.nan

    def update(self, samples: Floats) -> Floats:
        held = np.empty(samples.size)
        self._last = _hold(samples, self._last, held)
        return self._highpass.update(self._resampler.update(held))


def describe(windows: Floats) -> Floats:
    """The network's input, four samples to a step.

    It is free of scale, and compressed so that one spike does not hide the rest of a window.
    """
    size = np.abs(windows).mean(axis=-1, keepdims=True)
    return np.asarray(np.arcsinh(windows / (2 * size + 1e-30)).reshape(*windows.shape[:-1], -1, 4))


class VentricularDetector(Stateful):
    """Judges a lead once a second, with a convolutional network and a Kalman AR spectrum."""

    _constants = ("_layers",)

    def __init__(self, rate: float) -> None:
        self._layers = fitted("ventricular")
        self._conditioner = Conditioner(rate)
        self._window = np.full(WINDOW, np.nan)
        self._missing = [1.0] * (WINDOW // HZ)  # the share of each second
        self._put_off: list[Floats] = []  # calm seconds that are not in the window yet
        self._usable = False

    def update(self, second: Floats, *, calm: bool = False) -> LeadFinding | None:
        """None while too much of the window is missing or flat.

        `calm` says that the window holds only slow and certain beats, and so needs no judging.
        Calm seconds are filtered several at a time, which costs less and gives the same window.
        """
        self._put_off.append(second)
        self._missing = [*self._missing[1:], _missing_share(second)]
        whole = sum(self._missing) <= _MOST_MISSING * len(self._missing)
        if calm and whole and self._usable and len(self._put_off) < _MOST_PUT_OFF:
            return _CALM
        new, self._put_off = self._conditioner.update(np.concatenate(self._put_off)), []
        self._window = window = np.concatenate((self._window, new))[-WINDOW:]
        self._usable = whole and not math.isnan(window[0])
        if not self._usable:
            return None
        if calm:
            return _CALM
        run, fibrillation = evaluate(self._layers, describe(window)).tolist()
        line = _line(window) if run > _WORTH_A_SPECTRUM else (0.0, 0.0)
        return LeadFinding(run, fibrillation, float(window.max() - window.min()), *line)


def _line(window: Floats) -> tuple[float, float]:
    """The frequency of the AR spectrum's peak, and its share of the power."""
    model = KalmanAr(_AR).update(window.reshape(-1, 4).sum(axis=1) / np.abs(window).max())
    if model is None:
        return 0.0, 0.0
    power = model.spectrum(_LINES_HZ)
    peak = int(power.argmax())
    line = power[max(peak - _LINE_HALF_WIDTH, 0) : peak + _LINE_HALF_WIDTH + 1].sum()
    return float(_LINES_HZ[peak]), float(line / power.sum())


@kernel(_nrt=False)
def _missing_share(second: Floats) -> float:
    """A flat line counts as missing."""
    missing, changes = 0, False
    for value in second:
        missing += math.isnan(value)
        changes |= value != second[0]
    return missing / second.size if changes else 1.0


@kernel(_nrt=False)
def _hold(samples: Floats, last: float, held: Floats) -> float:
    for n in range(samples.size):
        held[n] = last = last if math.isnan(samples[n]) else samples[n]
    return last
