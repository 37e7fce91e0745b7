"""The Kalman filter for time-varying AR coefficients (Skagen 1988; Tarvainen et al. 2006)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._errors import require_range
from pulsetrace._records import Record, Records, fields
from pulsetrace._state import Stateful
from pulsetrace.spectra._ar_model import ArModel
from pulsetrace.spectra._order import MAX_ORDER, yule_walker
from pulsetrace.spectra._products import multiply, subtract_outer

_STATE = np.dtype(
    [
        ("noise", float),  # the measurement noise variance that the gain assumes
        ("error", float),  # the running variance of the prediction error
        ("variance", float),  # the running variance of the signal
        ("update_coefficient", float),
        ("adaptation", float),  # Skagen's R
        ("known", float),  # samples since the last gap, up to the order
        ("flat", float),  # samples in a row that were all but zero
        ("evidence", float),  # the log-likelihood ratio for a change in the model
        ("since_change", float),  # samples since the evidence last rose past its threshold
    ]
)
# The settings as the kernel takes them; gains are 1 / memory in samples.
_TUNING = fields(
    "noise_gain",
    "variance_gain",
    "adaptive_noise",
    "adaptive_gain",
    "target_adaptation",  # 0 for none
    "max_flat_samples",
)
_STEP = fields("weighted_error", "precision", "noise")  # prediction error / s², and 1 / s²

_MAX_MAGNITUDE = 1e60  # a larger sample counts as missing, since its square could overflow
_MIN_VARIANCE = 1e-120  # a smaller one counts as a flat line
_RESTART_RATIO = 1e8  # the filter starts again when the signal's power changes by this factor
_NOISE_FLOOR = 1e-9  # of the variance; keeps the covariance well conditioned with no noise at all
_STEERING_GAIN = 0.1  # how fast the update coefficient moves R to its target

# The adaptive gain. The evidence of change is a cumulative sum of log-likelihood ratios.
_CHANGED_ERROR = 4.0  # a change is taken to raise the prediction error's variance by this factor
_MAX_ERROR = 16.0  # the most that one squared error counts for, in variances, so one is not enough
_EVIDENCE_THRESHOLD = 8.0  # beyond this, the update coefficient grows as exp(evidence)
_MAX_EVIDENCE = 24.0  # so the gain is back to normal some 50 samples after the errors are
_MAX_UPDATE = 0.1  # the most that the evidence makes of the update coefficient


class Innovations(NamedTuple):
    """What the smoothers need of each filtered sample. A missing sample leaves zeros."""

    regressors: Floats  # H, shape (n, order)
    gains: Floats  # K, shape (n, order)
    steps: Records  # of `_STEP`, shape (n,)

    @classmethod
    def zeros(cls, count: int, order: int) -> "Innovations":
        return cls(np.zeros((count, order)), np.zeros((count, order)), np.zeros(count, _STEP))


_NOT_RECORDED = Innovations.zeros(0, 0)

Snapshot = tuple[bytes, bytes, bytes]
"""A filter as it once was. Most are never read, and bytes are the quickest copy to make."""


def read_snapshot(snapshot: Snapshot) -> tuple[Floats, Floats, Record]:
    """The coefficients, their covariance if it was kept, and the `_STATE`."""
    coefficients = np.frombuffer(bytearray(snapshot[0]))
    covariance = np.frombuffer(bytearray(snapshot[1])).reshape(-1, len(coefficients))
    return coefficients, covariance, np.frombuffer(snapshot[2], _STATE)[0]


def covariance_scale(state: Record) -> float:
    """What turns the covariance that the gain assumes into that of the coefficients' error."""
    return float(state["error"]) / (float(state["noise"]) or math.nan)


@dataclass(frozen=True, kw_only=True)
class KalmanSettings:
    """Settings of `KalmanAr`. The defaults are those of Tarvainen et al. (2006) for RR at 4 Hz.

    Attributes:
        rate: Sampling rate in Hz.
        order: Number of AR coefficients.
        update_coefficient: The coefficients' random walk has this variance × noise / signal
            variance (eq. 15), so no setting depends on the signal's scale. The filter remembers
            about 1 / √update_coefficient samples.
        adaptive_noise: False gives Skagen's filter (1988), whose gain assumes a constant noise.
            His ϱ is `update_coefficient` / signal variance.
        noise_memory_s: Memory of the noise estimate. None is 20 samples, the paper's γ = 0.95.
        target_adaptation: Steers Skagen's R to this value. He tuned ϱ by hand for R ≈ 0.5.
        adaptive_gain: Raises the update coefficient while the prediction errors show a change.
            The papers' gain is fixed.

    Example:
        >>> KalmanSettings(rate=4, order=24).start_samples
        72
    """

    rate: float
    order: int = 16
    update_coefficient: float = 1e-5
    adaptive_noise: bool = True
    noise_memory_s: float | None = None
    target_adaptation: float | None = None
    adaptive_gain: bool = False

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
    """Follows the AR model of a zero-mean series (Skagen 1988; Tarvainen et al. 2006).

    It starts from the Yule-Walker fit of its first `start_samples`, and then filters those samples
    too, in place of Tarvainen's backward run. Through NaN the coefficients stand and grow less
    certain. When the signal's power changes 10⁸-fold, as on a flat line, it starts again.

    The covariance follows Skagen's eq. 18, since his eq. 13 is misprinted. Spectra are scaled by
    the running variance of the prediction error, not by his 1 + √R, which has no unit.

    Args:
        settings: The sampling rate, order and gain.

    Example:
        >>> noise = np.random.default_rng(0).standard_normal(2000)
        >>> x = np.sin(2 * np.pi * 0.25 * np.arange(2000) / 4) + 0.1 * noise
        >>> model = KalmanAr(KalmanSettings(rate=4, order=8)).update(x)
        >>> round(max(model.components(), key=lambda part: part.area).hz, 2)
        0.25
    """

    _constants = ("_tuning",)

    def __init__(self, settings: KalmanSettings) -> None:
        self.settings = settings
        order = settings.order
        variance_memory = max(2 * order, 20, 0.5 / math.sqrt(settings.update_coefficient))
        tuning = (
            settings.noise_gain,
            1 / variance_memory,
            settings.adaptive_noise,
            settings.adaptive_gain,
            settings.target_adaptation or 0.0,
            settings.start_samples,
        )
        self._tuning = np.array([tuning], _TUNING)
        self._coefficients = np.zeros(order)
        self._covariance = np.zeros((order, order))
        self._past = np.zeros(order)  # newest first
        self._state = np.zeros(1, _STATE)
        self._start = np.empty(0)
        self._running = False

    def update(self, samples: Floats) -> ArModel | None:
        """The model after `samples`, shape (n,), or None until the filter has started."""
        self._feed(np.ascontiguousarray(samples, dtype=np.float64))
        return self._model()

    @property
    def adaptation(self) -> float:
        """Skagen's R (eq. 20), averaged like the noise: 0 is frozen, 1 follows every sample."""
        return float(self._state["adaptation"].item())

    def _snapshot(self, with_covariance: bool = False) -> Snapshot:
        covariance = self._covariance.tobytes() if with_covariance else b""
        return self._coefficients.tobytes(), covariance, self._state.tobytes()

    def _model(self) -> ArModel | None:
        if not self._running:
            return None
        error = float(self._state[0]["error"])
        covariance = self._covariance * covariance_scale(self._state[0])
        samples = 2 / self.settings.noise_gain - 1
        return ArModel(self.settings.rate, self._coefficients.copy(), covariance, error, samples)

    def _feed(self, x: Floats) -> None:
        while count := len(x):
            taken = self._filter(x) if self._running else self._collect(x)
            if taken == count:
                return
            x = x[taken:]

    def _collect(self, x: Floats) -> int:
        """Collect samples for the start, and say how many were taken."""
        taken = x[: self.settings.start_samples - self._start.size]
        start = np.concatenate([self._start, taken])
        missing = np.flatnonzero(~(np.abs(start) < _MAX_MAGNITUDE))
        self._start = start[missing[-1] + 1 :] if missing.size else start
        if self._start.size == self.settings.start_samples:
            start, self._start = self._start, np.empty(0)
            if self._begin(start):
                self._filter(start)
        return taken.size

    def _begin(self, start: Floats) -> bool:
        variance = float(start @ start) / start.size
        self._running = variance > _MIN_VARIANCE
        if self._running:
            fit = yule_walker(start, self.settings.order, self.settings.rate)
            self._coefficients, self._covariance = fit.coefficients, fit.covariance
            update = self.settings.update_coefficient
            self._state = np.array(
                [(fit.noise, fit.noise, variance, update, 0, 0, 0, 0, np.inf)], _STATE
            )
            self._past = np.zeros(self.settings.order)
        return self._running

    def _filter(self, x: Floats, record: Innovations = _NOT_RECORDED) -> int:
        """Filter until `x` ends or a new start is needed, and say how many samples were taken."""
        taken = _advance(
            x, self._coefficients, self._covariance, self._past, self._state, self._tuning, *record
        )
        self._running = taken == len(x)
        return taken


@kernel(inner=True)
def _add_evidence(evidence: float, squared_error: float) -> float:
    """One step of the cumulative sum. `squared_error` is in units of its usual variance."""
    ratio = min(squared_error, _MAX_ERROR) * (1 - 1 / _CHANGED_ERROR) - math.log(_CHANGED_ERROR)
    return min(max(evidence + ratio / 2, 0.0), _MAX_EVIDENCE)


@kernel(fastmath={"contract", "reassoc"})
def _advance(
    x: Floats,
    coefficients: Floats,
    covariance: Floats,
    past: Floats,
    states: Records,
    tunings: Records,
    regressors: Floats,
    gains: Floats,
    steps: Records,
) -> int:
    """Tarvainen's eqs. 6 to 9 and 13 to 15. The last three, if not empty, get `Innovations`."""
    order, state, tuning = coefficients.size, states[0], tunings[0]
    noise_gain, max_flat = tuning["noise_gain"], tuning["max_flat_samples"]
    cross = np.empty(order)  # the covariance of the coefficients with the prediction
    for n in range(x.size):
        sample, noise, variance = x[n], state["noise"], state["variance"]
        known = abs(sample) < _MAX_MAGNITUDE
        if known:
            power = sample * sample
            state["flat"] = state["flat"] + 1 if power * _RESTART_RATIO < variance else 0
            if power > _RESTART_RATIO * variance or state["flat"] > max_flat:
                return n
            if variance < _MIN_VARIANCE:
                return n
        update = state["update_coefficient"]
        if state["evidence"] > _EVIDENCE_THRESHOLD:
            raised = update * math.exp(state["evidence"] - _EVIDENCE_THRESHOLD)
            update = max(update, min(raised, _MAX_UPDATE))
        process_noise = update * noise / variance
        state["since_change"] += 1
        for i in range(order):
            covariance[i, i] += process_noise
        if known and state["known"] >= order:
            error, total = sample, noise
            multiply(covariance, past, cross)
            for i in range(order):
                total += cross[i] * past[i]
                error -= coefficients[i] * past[i]
            if not 0.5 * noise < total < math.inf:
                return n
            precision = 1 / total
            root = math.sqrt(precision)
            if steps.size:
                for i in range(order):
                    regressors[n, i], gains[n, i] = past[i], cross[i] * precision
                step = steps[n]
                step["weighted_error"], step["precision"] = error * precision, precision
                step["noise"] = noise
            for i in range(order):
                coefficients[i] += cross[i] * (error * precision)
                cross[i] *= root  # one factor for both sides keeps the covariance symmetric
            subtract_outer(covariance, cross)
            if tuning["adaptive_gain"]:
                before = state["evidence"]
                state["evidence"] = _add_evidence(before, error * error / state["error"])
                if before <= _EVIDENCE_THRESHOLD < state["evidence"]:
                    state["since_change"] = 0
            adaptation = (1 - noise * precision) * (1 - noise * precision)
            state["adaptation"] += noise_gain * (adaptation - state["adaptation"])
            state["error"] += noise_gain * (error * error - state["error"])
            state["error"] = max(state["error"], _NOISE_FLOOR * variance)
            if tuning["adaptive_noise"]:
                state["noise"] = state["error"]
            if tuning["target_adaptation"]:
                steer = math.exp(_STEERING_GAIN * (tuning["target_adaptation"] - adaptation))
                state["update_coefficient"] = min(
                    max(state["update_coefficient"] * steer, 1e-12), 10.0
                )
        if known:
            state["variance"] += tuning["variance_gain"] * (sample * sample - variance)
            for i in range(order - 1, 0, -1):
                past[i] = past[i - 1]
            past[0] = sample
        state["known"] = min(state["known"] + 1, order) if known else 0
    return x.size
