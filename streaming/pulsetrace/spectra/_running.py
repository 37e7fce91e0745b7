"""A running spectrum of any evenly sampled signal, by the method of one's choice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from pulsetrace._arrays import Floats, Ints
from pulsetrace._errors import SettingsError, require_range
from pulsetrace._state import Stateful
from pulsetrace.spectra import _calibration
from pulsetrace.spectra._highpass import HighPass
from pulsetrace.spectra._ici import ici_choice
from pulsetrace.spectra._kalman import KalmanAr, KalmanSettings
from pulsetrace.spectra._model import ArModel
from pulsetrace.spectra._order import MAX_ORDER
from pulsetrace.spectra._resample import PASSBAND, REACH, Resampler
from pulsetrace.spectra._smoother import FixedLagSmoother
from pulsetrace.spectra._windows import MAX_WINDOW, WindowedKalmanAr, WindowSettings

Method = Literal["skagen", "kalman", "smoother", "window", "ici"]
_MAX_RECENT = 4096


@dataclass(frozen=True, kw_only=True)
class MethodChoices:
    """The part of `SpectrumSettings` whose defaults suit every signal."""

    method: Method = "skagen"
    calibrated: bool = True
    target_adaptation: float | None = None
    lag_s: float | None = None
    windows_s: tuple[float, ...] | None = None
    ici_threshold: float = 1.5

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise SettingsError(f"method must be one of {', '.join(get_args(Method))}")
        require_range("target_adaptation", self.target_adaptation, 0.001, 0.9)
        require_range("ici_threshold", self.ici_threshold, 0.1, 10)


@dataclass(frozen=True, kw_only=True)
class SpectrumSettings(MethodChoices):
    """`rate` is that of the samples, in Hz. What is None follows from the rest.

    `method` is "skagen" (Kalman AR), "kalman" (Tarvainen's, with adaptive noise), "smoother" (the
    same, `lag_s` late), "window" (Zhang's filter with the longest of `windows_s` as measurements)
    or "ici" (all of `windows_s`, chosen at each time and frequency with `ici_threshold`).

    The signal is resampled so that the model spends its `order` below `max_hz`, and high-passed at
    `highpass_hz`. `memory_s` is about how far back the estimate looks. `target_adaptation` steers
    Skagen's R to a value instead. `bins` steps lead from 0 Hz to the top of the band. With
    `calibrated` off, power is the model's own, as in the papers.
    """

    rate: float
    max_hz: float | None = None
    order: int = 16
    memory_s: float | None = None
    highpass_hz: float | None = None
    bins: int = 128

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("rate", self.rate, 1e-6, 1e6)
        require_range("max_hz", self.max_hz, self.rate / 50_000, math.inf)
        rate = self.model_rate
        require_range("order", self.order, 1, MAX_ORDER)
        require_range("memory_s", self.memory_s, 4 / rate, 1e6 / rate)
        require_range("highpass_hz", self.highpass_hz, rate * 1e-6, rate / 4)
        require_range("bins", self.bins, 32, 1024)
        for seconds in self.windows_s or ():
            require_range("windows_s", seconds, 0, MAX_WINDOW / rate)

    @property
    def model_rate(self) -> float:
        """The rate at which the model runs, in Hz."""
        return min(self.rate, 2 * (self.max_hz or math.inf) / PASSBAND)


class Spectrum(NamedTuple):
    """`power` is one-sided, in unit²/Hz, at 0, `df`, 2 `df`... Hz; its sum times `df` is power.

    It describes the time `lag_s` before the last sample. When it is None, `reason` is "warming_up",
    "gap" or "flat". `adaptation` is Skagen's R, for the methods that have one.
    """

    df: float
    lag_s: float
    power: Floats | None = None
    peak_hz: float | None = None
    adaptation: float | None = None
    reason: str | None = None


class RunningSpectrum(Stateful):
    """Resampling, high-pass, a time-varying AR model, and calibration of its power."""

    _constants = ("_rate", "_grid", "_span", "_delays", "_welch")

    def __init__(self, settings: SpectrumSettings) -> None:
        self.settings = settings
        rate = self._rate = settings.model_rate
        # Bins from 0 Hz to the model's Nyquist; after resampling, those past the passband are cut.
        self._grid = 1 + round(settings.bins / (PASSBAND if rate < settings.rate else 1))
        memory = settings.memory_s * rate if settings.memory_s else min(max(2 * rate, 100), 2000)
        segment = 6 * math.ceil(min(max(settings.order, 12), self._grid / 2) / 3)
        self._span = round(min(max(2 * memory, 2 * segment), _MAX_RECENT))
        self._delays = _calibration.delay_table(settings.order, self._grid)
        self._welch = _calibration.welch_tables(segment, self._grid)
        self._resampler = Resampler(settings.rate, rate)
        self._highpass = HighPass(rate, settings.highpass_hz or min(rate / 2000, 0.1))
        self._tracker, lag = _tracker_for(settings, memory)
        if isinstance(self._tracker, WindowedKalmanAr):
            self._span = min(max(self._tracker.settings.windows[0], segment), _MAX_RECENT)
        # Calibration reads the oldest `_span` of these: centred on the estimate, if lag allows.
        self._recent = np.full(self._span + max(lag - self._span // 2, 0), np.nan)
        self._count = 0

    def update(self, samples: Floats) -> Spectrum:
        """The spectrum after these samples."""
        self._feed(np.ascontiguousarray(samples, dtype=np.float64))
        return self._spectrum()

    def _feed(self, samples: Floats) -> None:
        x = self._highpass.update(self._resampler.update(samples))
        self._tracker._feed(x)
        self._count += samples.size
        self._recent = np.concatenate([self._recent, x])[-self._recent.size :]

    def _spectrum(self) -> Spectrum:
        settings, tracker, recent = self.settings, self._tracker, self._recent
        df = self._rate / 2 / (self._grid - 1)
        own_lag_s = 0.0 if isinstance(tracker, KalmanAr) else tracker.lag_s
        now = (self._count - 1) / settings.rate
        t = (self._resampler.next_index - 1) / self._rate - own_lag_s
        lag_s = max(now - max(t, 0.0), 0.0)
        index = max(recent.size - 1 - round(own_lag_s * self._rate), 0)
        if math.isnan(recent[index]):
            started = t * self._rate >= REACH + 1
            return Spectrum(df, lag_s, reason="gap" if started else "warming_up")
        if recent[index] == 0 and index >= 8 and not recent[index - 8 : index].any():
            return Spectrum(df, lag_s, reason="flat")
        shape = self._shape()
        if shape is None:
            return Spectrum(df, lag_s, reason="warming_up")
        areas, coefficients = shape
        power = areas[: settings.bins + 1] / df
        step, top = math.pi / (self._grid - 1), _calibration.strongest_bin(power)
        peak_hz = _calibration.peak_near(coefficients[top], top * step, step) / step * df
        adaptation = tracker.adaptation if isinstance(tracker, KalmanAr) else None
        return Spectrum(df, lag_s, power, peak_hz, adaptation)

    def _shape(self) -> tuple[Floats, Sequence[Floats]] | None:
        """For each bin, its power and the coefficients that gave it."""
        tracker, calibrated = self._tracker, self.settings.calibrated
        if isinstance(tracker, KalmanAr) and calibrated:  # the usual case needs no whole model
            if not tracker._running:
                return None
            areas = self._areas(tracker._coefficients)
            coefficients = [tracker._coefficients] * self._grid
        elif models := self._models():
            df, bins = self._rate / 2 / (self._grid - 1), np.arange(self._grid)
            each = [
                self._areas(it.coefficients) * it.noise if calibrated else it.binned(df, bins.size)
                for it in models
            ]
            hz = bins.astype(np.float64) * df
            choice = choose_windows(models, hz, self.settings.ici_threshold)
            areas = np.array(each)[choice, bins] * df
            coefficients = [models[n].coefficients for n in choice.tolist()]
        else:
            return None
        recent = self._recent[: self._span]
        if calibrated and not _calibration.calibrate(areas, recent, *self._welch) > 0:
            return None
        return areas, coefficients

    def _models(self) -> list[ArModel]:
        if isinstance(self._tracker, WindowedKalmanAr):
            return [model.single() for model in self._tracker._models() or ()]
        model = self._tracker._model()
        return [] if model is None else [model]

    def _areas(self, coefficients: Floats) -> Floats:
        # A peak cannot be known to be much narrower than the samples at hand resolve.
        min_width = 0.25 / self._span * (self._grid - 1) / math.pi
        areas = np.empty(self._grid)
        _calibration.fill_areas(coefficients, self._delays, min_width, areas)
        return areas


def choose_windows(models: list[ArModel], frequencies: Floats, threshold: float) -> Ints:
    """The ICI rule on the logarithm of the spectrum, whose error is nearer to normal."""
    if len(models) == 1:
        return np.zeros(frequencies.size, dtype=np.int64)
    spectra = np.array([model.spectrum(frequencies) for model in models])
    deviations = np.array([model.spectrum_sd(frequencies) for model in models])
    return ici_choice(np.log(spectra), deviations / spectra, threshold)


def _tracker_for(
    settings: SpectrumSettings, memory: float
) -> tuple[KalmanAr | FixedLagSmoother | WindowedKalmanAr, int]:
    """The estimator of the coefficients, and its lag in samples. `memory` is in samples too."""
    rate, order = settings.model_rate, settings.order
    if settings.method in ("window", "ici"):
        usual = [min(max(memory, 2 * order), MAX_WINDOW // 4) * it for it in (1, 2, 4)]
        lengths = [it * rate for it in settings.windows_s] if settings.windows_s else usual
        windows = tuple(sorted({int(it) // 2 * 2 + 1 for it in lengths}))
        windows = windows[-1:] if settings.method == "window" else windows
        windowed = WindowedKalmanAr(WindowSettings(rate=rate, order=order, windows=windows))
        return windowed, windows[-1] // 2
    kalman = KalmanSettings(
        rate=rate,
        order=order,
        update_coefficient=max(1 / memory**2, 1e-12),
        adaptive_noise=settings.method != "skagen",
        noise_memory_s=max(20, memory / 2) / rate,
        target_adaptation=settings.target_adaptation,
    )
    if settings.method != "smoother":
        return KalmanAr(kalman), 0
    lag_s = min(memory, 2000) / rate if settings.lag_s is None else settings.lag_s
    return FixedLagSmoother(kalman, lag_s), round(lag_s * rate)
