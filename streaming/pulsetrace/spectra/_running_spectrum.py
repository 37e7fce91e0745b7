"""A running spectrum of any evenly sampled signal, by the method of one's choice."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from pulsetrace._arrays import Floats, Ints
from pulsetrace._errors import SettingsError, require_range
from pulsetrace._state import Stateful
from pulsetrace.spectra import _calibration
from pulsetrace.spectra._ar_model import ArModel
from pulsetrace.spectra._highpass import HighPass
from pulsetrace.spectra._ici import ici_choice
from pulsetrace.spectra._kalman import KalmanAr, KalmanSettings, Snapshot, read_snapshot
from pulsetrace.spectra._order import MAX_ORDER, yule_walker
from pulsetrace.spectra._resample import HALF_WIDTH, PASSBAND, Resampler
from pulsetrace.spectra._smoother import FixedLagSmoother
from pulsetrace.spectra._windowed_kalman import MAX_WINDOW, WindowedKalmanAr, WindowSettings

Method = Literal["skagen", "kalman", "smoother", "window", "ici"]
_MAX_RECENT = 4096  # the most samples that calibration reads
_ROOM = 512  # samples that can be added before those have to be moved

_Sizes = tuple[int, int, int, float]  # bins shown, bins to Nyquist, a Welch segment, and df in Hz
Estimate = tuple[Floats, float, float | None]
"""The `power`, `peak_hz` and `adaptation` of a `Spectrum`."""


@dataclass(frozen=True, kw_only=True)
class MethodChoices:
    """The part of `SpectrumSettings` that a channel's `spectrum.*` settings have as it is."""

    method: Method = "skagen"
    max_hz: float | None = None
    memory_s: float | None = None
    highpass_hz: float | None = None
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
    """Settings of `RunningSpectrum`. What is None follows from the rest.

    Attributes:
        rate: Sampling rate in Hz.
        method: "skagen" (Kalman AR, Skagen 1988), "kalman" (with adaptive noise, Tarvainen et al.
            2006), "smoother" (the same, `lag_s` late), "window" (the filter of Zhang, Lau and Chan
            2006, on the longest of `windows_s`) or "ici" (all of `windows_s`, chosen at each time
            and frequency).
        max_hz: The signal is resampled so that the model spends its order below this.
        order: Number of AR coefficients.
        memory_s: About how far back the estimate looks.
        highpass_hz: Cutoff of the filter that removes the level and its drift.
        bins: Frequency steps from 0 Hz to the top of the band.
        calibrated: False gives the model's own power, as in the papers.
        adaptive: The gain of "skagen" and "kalman" rises when the signal changes, and calibration
            then reads only the samples since. False keeps the papers' fixed gain, as do
            `target_adaptation` and turning `calibrated` off.
        target_adaptation: Steers Skagen's R to this value, in place of `memory_s`.
        lag_s: Lag of the smoother.
        windows_s: Window lengths of "window" and "ici".
        ici_threshold: Half-width of the ICI rule's intervals, in standard deviations.

    Example:
        >>> SpectrumSettings(rate=250, max_hz=6).model_rate
        16.0
    """

    rate: float
    order: int = 16
    bins: int = 128
    adaptive: bool = True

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
    """One estimate of `RunningSpectrum`.

    Attributes:
        df: Frequency step in Hz.
        lag_s: How long before the last sample the time described lies.
        power: One-sided density in unit²/Hz at 0, `df`, 2 `df`... Hz; shape (bins + 1,). Its sum
            times `df` is power.
        peak_hz: The strongest peak, placed more finely than a bin.
        adaptation: Skagen's R, for the methods that have one.
        reason: "warming_up", "gap" or "flat" when `power` is None.

    Example:
        >>> RunningSpectrum(SpectrumSettings(rate=100)).update(np.zeros(200)).reason
        'flat'
    """

    df: float
    lag_s: float
    power: Floats | None = None
    peak_hz: float | None = None
    adaptation: float | None = None
    reason: str | None = None


class RunningSpectrum(Stateful):
    """The spectrum of a stream: resampling, high-pass, a time-varying AR model, and calibration.

    Args:
        settings: The sampling rate, band and method, with the source of each.

    Example:
        >>> tone = np.sin(2 * np.pi * 10 * np.arange(1000) / 100)
        >>> round(RunningSpectrum(SpectrumSettings(rate=100)).update(tone).peak_hz, 1)
        10.0
    """

    _constants = ("_rate", "_sizes", "_df", "_span", "_kept", "_own_lag_s")

    def __init__(self, settings: SpectrumSettings) -> None:
        self.settings = settings
        rate = self._rate = settings.model_rate
        # Bins from 0 Hz to the model's Nyquist; after resampling, those past the passband are cut.
        grid = 1 + round(settings.bins / (PASSBAND if rate < settings.rate else 1))
        memory = settings.memory_s * rate if settings.memory_s else min(max(2 * rate, 100), 2000)
        segment = 6 * math.ceil(min(max(settings.order, 12), grid / 2) / 3)
        self._df = rate / 2 / (grid - 1)
        self._sizes = (settings.bins + 1, grid, segment, self._df)
        self._span = round(min(max(2 * memory, 2 * segment), _MAX_RECENT))
        self._resampler = Resampler(settings.rate, rate)
        self._highpass = HighPass(rate, settings.highpass_hz or min(rate / 2000, 0.1))
        self._ar, lag = _ar_estimator(settings, memory)
        if isinstance(self._ar, WindowedKalmanAr):
            self._span = min(max(self._ar.settings.windows[0], segment), _MAX_RECENT)
        self._own_lag_s = 0.0 if isinstance(self._ar, KalmanAr) else self._ar.lag_s
        # Calibration reads the oldest `_span` of these: centred on the estimate, if lag allows.
        self._kept = self._end = self._span + max(lag - self._span // 2, 0)
        # They end at `_end`. None is ever overwritten, so snapshots can share them.
        self._samples = np.full(2 * self._kept, np.nan)
        self._count = 0

    def update(self, samples: Floats) -> Spectrum:
        """The spectrum after `samples`, shape (n,), in any unit. NaN is a gap."""
        self._feed(np.ascontiguousarray(samples, dtype=np.float64))
        lag_s, reason = self._status()
        found = None if reason else self._estimate()()
        if found is None:
            return Spectrum(self._df, lag_s, reason=reason or "warming_up")
        return Spectrum(self._df, lag_s, *found)

    def _feed(self, samples: Floats) -> None:
        x = self._resampler.update(samples)
        if self._end + len(x) > len(self._samples):
            recent, self._samples = self._recent, np.zeros(self._kept + max(_ROOM, len(x)))
            self._samples[: self._kept], self._end = recent, self._kept
        start, self._end = self._end, self._end + len(x)
        self._ar._feed(self._highpass.update(x, self._samples[start : self._end]))
        self._count += len(samples)

    @property
    def _recent(self) -> Floats:
        return self._samples[self._end - self._kept : self._end]

    def _status(self) -> tuple[float, str | None]:
        """The lag in seconds, and what the samples show to be in the way of a spectrum."""
        t = (self._resampler.next_index - 1) / self._rate - self._own_lag_s
        lag_s = (self._count - 1) / self.settings.rate - (t if t > 0 else 0.0)
        lag_s, index = lag_s if lag_s > 0 else 0.0, self._end - 1
        if self._own_lag_s and not self._windows_filling():
            index -= min(round(self._own_lag_s * self._rate), self._kept - 1)
        sample = self._samples.item(index)
        if math.isnan(sample):
            return lag_s, "gap" if t * self._rate >= HALF_WIDTH + 1 else "warming_up"
        zero = sample == 0 and index - 8 >= self._end - self._kept
        return lag_s, "flat" if zero and not self._samples[index - 8 : index].any() else None

    def _estimate(self) -> Callable[[], Estimate | None]:
        """What gives the present estimate, now or later; that is None while warming up.

        The default methods put their work off until then.
        """
        ar = self._ar
        if isinstance(ar, KalmanAr) and self.settings.calibrated and ar._running:
            snapshot, samples, end = ar._snapshot(), self._samples, self._end
            return lambda: _of_filter(snapshot, samples[end - self._kept : end], self._sizes)
        found = self._of_models()
        return lambda: found

    def _of_models(self) -> Estimate | None:
        if not (models := self._models()):
            return None
        (shown, grid, segment, df), calibrated = self._sizes, self.settings.calibrated
        each = [
            _areas(it.coefficients, self._span, grid) * it.noise
            if calibrated
            else it.binned(df, grid)
            for it in models
        ]
        bins = np.arange(grid)
        choice = choose_windows(models, bins.astype(np.float64) * df, self.settings.ici_threshold)
        areas = np.array(each)[choice, bins] * df
        samples = self._recent if self._windows_filling() else self._recent[: self._span]
        if calibrated and not _calibrate(areas, samples, segment):
            return None
        top = _calibration.strongest_bin(areas[:shown])
        peak_hz = _peak_hz(models[choice[top]].coefficients, top, grid, df)
        adaptation = self._ar.adaptation if isinstance(self._ar, KalmanAr) else None
        return areas[:shown] / df, peak_hz, adaptation

    def _windows_filling(self) -> bool:
        """Whether the windows' common centre has yet to get clear of the start of the stream."""
        ar = self._ar
        return isinstance(ar, WindowedKalmanAr) and (
            ar._count - ar.lag_s * self._rate <= self.settings.order + 1
        )

    def _models(self) -> list[ArModel]:
        if self._windows_filling():  # one stationary fit stands in, from the samples so far
            known = self._recent[np.isfinite(self._recent)]
            _, _, segment, _ = self._sizes
            enough = known.size >= max(segment, 2 * self.settings.order) and known @ known > 0
            return [yule_walker(known, self.settings.order, self._rate)] if enough else []
        if isinstance(self._ar, WindowedKalmanAr):
            return [model.single() for model in self._ar._models() or ()]
        model = self._ar._model()
        return [] if model is None else [model]


def _of_filter(snapshot: Snapshot, samples: Floats, sizes: _Sizes) -> Estimate | None:
    """A Kalman filter's calibrated spectrum; None if gaps leave nothing to calibrate on."""
    (coefficients, _, state), (shown, grid, segment, df) = read_snapshot(snapshot), sizes
    since_change, adaptation = float(state["since_change"]), float(state["adaptation"])
    areas = _areas(coefficients, samples.size, grid)
    # The samples since a change serve best, unless gaps spoil them.
    latest = max(int(since_change), segment) if since_change < samples.size else 0
    if not (
        (latest and _calibrate(areas, samples[-latest:], segment))
        or _calibrate(areas, samples, segment)
    ):
        return None
    power = areas[:shown] / df
    return power, _peak_hz(coefficients, _calibration.strongest_bin(power), grid, df), adaptation


def _areas(coefficients: Floats, span: int, grid: int) -> Floats:
    # A peak cannot be known to be much narrower than the samples at hand resolve.
    areas, min_width = np.empty(grid), 0.25 / span * (grid - 1) / math.pi
    table = _calibration.delay_table(coefficients.size, grid)
    _calibration.fill_areas(coefficients, table, min_width, areas)
    return areas


def _calibrate(areas: Floats, samples: Floats, segment: int) -> bool:
    dft, shares = _calibration.welch_tables(segment, areas.size)
    return _calibration.calibrate(areas, samples, dft, shares) > 0


def _peak_hz(coefficients: Floats, top: int, grid: int, df: float) -> float:
    step = math.pi / (grid - 1)
    return _calibration.peak_near(coefficients, top * step, step) / step * df


def choose_windows(models: list[ArModel], frequencies: Floats, threshold: float) -> Ints:
    """The ICI rule on the logarithm of the spectrum, whose error is nearer to normal."""
    if len(models) == 1:
        return np.zeros(frequencies.size, dtype=np.int64)
    spectra = np.array([model.spectrum(frequencies) for model in models])
    deviations = np.array([model.spectrum_sd(frequencies) for model in models])
    return ici_choice(np.log(spectra), deviations / spectra, threshold)


def _ar_estimator(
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
        adaptive_gain=settings.adaptive
        and settings.calibrated
        and settings.method != "smoother"
        and settings.target_adaptation is None,
    )
    if settings.method != "smoother":
        return KalmanAr(kalman), 0
    lag_s = min(memory, 2000) / rate if settings.lag_s is None else settings.lag_s
    return FixedLagSmoother(kalman, lag_s), round(lag_s * rate)
