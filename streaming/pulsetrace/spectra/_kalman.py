"""The Kalman filter for time-varying AR coefficients (Skagen 1988; Tarvainen et al. 2006)."""

import math
from dataclasses import dataclass

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._errors import require_range
from pulsetrace._state import Stateful
from pulsetrace.spectra._model import ArModel
from pulsetrace.spectra._order import MAX_ORDER, yule_walker

# Places in the array of running scalars.
_NOISE, _ERROR, _VARIANCE, _UPDATE, _ADAPTATION, _KNOWN, _QUIET = range(7)
# A row of a trace holds what the smoothers need of one sample: H, K, error / s², 1 / s², noise.
NO_TRACE: Floats = np.empty((0, 0))

_MAX_MAGNITUDE = 1e60
_MIN_VARIANCE = 1e-120
# The filter starts again when the signal's power changes by this factor.
_RESTART_RATIO = 1e8
# Keeps the covariance well conditioned on a signal with no noise at all.
_NOISE_FLOOR = 1e-9
_TUNING_GAIN = 0.1


@dataclass(frozen=True, kw_only=True)
class KalmanSettings:
    """`rate` is in Hz. The defaults are those of Tarvainen et al. for RR at 4 Hz.

    The coefficients' random walk has the variance `update_coefficient` × noise / signal variance
    (eq. 15), so no setting depends on the signal's scale; the filter remembers about
    1 / √update_coefficient samples. `noise_memory_s` is the memory of the noise estimate
    (None: 20 samples, the paper's γ = 0.95).

    With `adaptive_noise` off this is Skagen's filter, whose gain assumes a constant noise; its ϱ is
    `update_coefficient` / signal variance. Skagen tunes ϱ by hand for R ≈ 0.5; given
    `target_adaptation`, the filter steers it there by itself.
    """

    rate: float
    order: int = 16
    update_coefficient: float = 1e-5
    adaptive_noise: bool = True
    noise_memory_s: float | None = None
    target_adaptation: float | None = None

    def __post_init__(self) -> None:
        require_range("rate", self.rate, 1e-6, 1e6)
        require_range("order", self.order, 1, MAX_ORDER)
        require_range("update_coefficient", self.update_coefficient, 1e-12, 10)
        require_range("noise_memory_s", self.noise_memory_s, 2 / self.rate, math.inf)
        require_range("target_adaptation", self.target_adaptation, 0.001, 0.9)

    @property
    def start_samples(self) -> int:
        """How many samples the Yule-Walker start takes."""
        return max(60, 3 * self.order)

    @property
    def noise_gain(self) -> float:
        """1 − γ."""
        return 1 / (self.noise_memory_s * self.rate) if self.noise_memory_s else 0.05


class KalmanAr(Stateful):
    """Follows the AR model of a zero-mean series, sample by sample.

    It starts from the Yule-Walker fit of its first `start_samples`, and then filters those samples
    too, in place of Tarvainen's backward run. Through NaN the coefficients stand and grow less
    certain. When the signal's power changes 10⁸-fold, as on a flat line, it starts again.

    The covariance follows Skagen's eq. 18, since his eq. 13 is misprinted. Spectra are scaled by
    the running variance of the prediction error, not by his 1 + √R, which has no unit.
    """

    _constants = ("_tuning",)

    def __init__(self, settings: KalmanSettings) -> None:
        self.settings = settings
        order = settings.order
        variance_memory = max(2 * order, 20, 0.5 / math.sqrt(settings.update_coefficient))
        self._tuning = (
            settings.noise_gain,
            1 / variance_memory,
            float(settings.adaptive_noise),
            settings.target_adaptation or 0.0,
            float(settings.start_samples),
        )
        self._coefficients = np.zeros(order)
        self._covariance = np.zeros((order, order))
        self._past = np.zeros(order)  # newest first
        self._scalars = np.zeros(_QUIET + 1)
        self._start = np.empty(0)
        self._running = False

    def update(self, samples: Floats) -> ArModel | None:
        """The model after the last sample, or None until the filter has started."""
        self._feed(np.ascontiguousarray(samples, dtype=np.float64))
        return self._model()

    @property
    def adaptation(self) -> float:
        """Skagen's R (eq. 20), averaged like the noise: 0 is frozen, 1 follows every sample."""
        return float(self._scalars[_ADAPTATION])

    def _model(self) -> ArModel | None:
        if not self._running:
            return None
        error = float(self._scalars[_ERROR])
        covariance = self._covariance * (error / self._scalars[_NOISE])
        samples = 2 / self.settings.noise_gain - 1
        return ArModel(self.settings.rate, self._coefficients.copy(), covariance, error, samples)

    def _feed(self, x: Floats) -> None:
        while x.size:
            x = x[self._filter(x, NO_TRACE) if self._running else self._gather(x) :]

    def _gather(self, x: Floats) -> int:
        """Collect samples for the start, and say how many were taken."""
        taken = x[: self.settings.start_samples - self._start.size]
        start = np.concatenate([self._start, taken])
        missing = np.flatnonzero(~(np.abs(start) < _MAX_MAGNITUDE))
        self._start = start[missing[-1] + 1 :] if missing.size else start
        if self._start.size == self.settings.start_samples:
            start, self._start = self._start, np.empty(0)
            if self._begin(start):
                self._filter(start, NO_TRACE)
        return taken.size

    def _begin(self, start: Floats) -> bool:
        variance = float(start @ start) / start.size
        self._running = variance > _MIN_VARIANCE
        if self._running:
            fit = yule_walker(start, self.settings.order, self.settings.rate)
            self._coefficients, self._covariance = fit.coefficients, fit.covariance
            update = self.settings.update_coefficient
            self._scalars = np.array([fit.noise, fit.noise, variance, update, 0.0, 0.0, 0.0])
            self._past = np.zeros(self.settings.order)
        return self._running

    def _filter(self, x: Floats, trace: Floats) -> int:
        """Filter until `x` ends or a new start is needed, and say how many samples were taken."""
        state = self._coefficients, self._covariance, self._past, self._scalars
        taken = _advance(x, *state, self._tuning, trace)
        self._running = taken == x.size
        return taken


@kernel(fastmath={"contract", "reassoc"})
def _advance(
    x: Floats,
    coefficients: Floats,
    covariance: Floats,
    past: Floats,
    scalars: Floats,
    tuning: tuple[float, float, float, float, float],
    trace: Floats,
) -> int:
    """Tarvainen's eqs. 6 to 9 and 13 to 15. `trace`, if it has rows, must be zero."""
    noise_gain, variance_gain, adaptive, target, quiet_limit = tuning
    order = coefficients.size
    spread = np.empty(order)
    for n in range(x.size):
        sample, noise, variance = x[n], scalars[_NOISE], scalars[_VARIANCE]
        known = abs(sample) < _MAX_MAGNITUDE
        if known:
            power = sample * sample
            scalars[_QUIET] = scalars[_QUIET] + 1 if power * _RESTART_RATIO < variance else 0
            if power > _RESTART_RATIO * variance or scalars[_QUIET] > quiet_limit:
                return n
            if variance < _MIN_VARIANCE:
                return n
        walk = scalars[_UPDATE] * noise / variance
        for i in range(order):
            covariance[i, i] += walk
        if known and scalars[_KNOWN] >= order:
            error, total = sample, noise
            for i in range(order):
                row = 0.0
                for j in range(order):
                    row += covariance[i, j] * past[j]
                spread[i] = row
                total += row * past[i]
                error -= coefficients[i] * past[i]
            if not 0.5 * noise < total < math.inf:
                return n
            precision = 1 / total
            root = math.sqrt(precision)
            if trace.shape[0]:
                for i in range(order):
                    trace[n, i], trace[n, order + i] = past[i], spread[i] * precision
                trace[n, 2 * order], trace[n, 2 * order + 1] = error * precision, precision
                trace[n, 2 * order + 2] = noise
            for i in range(order):
                coefficients[i] += spread[i] * (error * precision)
                spread[i] *= root  # one factor for both sides keeps the covariance symmetric
            for i in range(order):
                row = spread[i]
                for j in range(order):
                    covariance[i, j] -= row * spread[j]
            adaptation = (1 - noise * precision) ** 2
            scalars[_ADAPTATION] += noise_gain * (adaptation - scalars[_ADAPTATION])
            scalars[_ERROR] += noise_gain * (error * error - scalars[_ERROR])
            scalars[_ERROR] = max(scalars[_ERROR], _NOISE_FLOOR * variance)
            if adaptive:
                scalars[_NOISE] = scalars[_ERROR]
            if target:
                steer = math.exp(_TUNING_GAIN * (target - adaptation))
                scalars[_UPDATE] = min(max(scalars[_UPDATE] * steer, 1e-12), 10.0)
        if known:
            scalars[_VARIANCE] += variance_gain * (sample * sample - variance)
            for i in range(order - 1, 0, -1):
                past[i] = past[i - 1]
            past[0] = sample
        scalars[_KNOWN] = min(scalars[_KNOWN] + 1, order) if known else 0
    return x.size
