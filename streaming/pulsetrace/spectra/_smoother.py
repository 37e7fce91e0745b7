"""Kalman smoothers for time-varying AR coefficients (Tarvainen et al. 2006, eqs. 10 to 12).

Both run the Bryson-Frazier form of the Rauch-Tung-Striebel recursion: the same estimates, with no
matrix inverse. Their noise is the mean of the prediction errors before the instant and the
smoothed residuals after it, since the paper's residuals alone are overfitted and read low.
"""

import copy

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._errors import require_range
from pulsetrace._state import Stateful
from pulsetrace.spectra._kalman import KalmanAr, KalmanSettings
from pulsetrace.spectra._model import ArModel

MAX_LAG_SAMPLES = 10_000


class FixedLagSmoother(Stateful):
    """The model as it was `lag_s` ago, judged from every sample up to now."""

    _constants = ("_lag",)

    def __init__(self, settings: KalmanSettings, lag_s: float) -> None:
        require_range("lag_s", lag_s, 0, MAX_LAG_SAMPLES / settings.rate)
        self.settings = settings
        self._lag = round(lag_s * settings.rate)
        self._filter = KalmanAr(settings)  # runs `_lag` samples behind
        self._ahead = np.empty(0)

    @property
    def lag_s(self) -> float:
        """The lag, rounded to whole samples."""
        return self._lag / self.settings.rate

    def update(self, samples: Floats) -> ArModel | None:
        """The model `lag_s` before the last sample, or None if the filter had not started then."""
        self._feed(samples)
        return self._model()

    def _feed(self, samples: Floats) -> None:
        ahead = np.concatenate([self._ahead, samples])
        due = max(ahead.size - self._lag, 0)
        self._filter._feed(ahead[:due])
        self._ahead = ahead[due:].copy()

    def _model(self) -> ArModel | None:
        if not self._filter._running:
            return None
        scout = copy.copy(self._filter)
        arrays = {k: v.copy() for k, v in vars(scout).items() if isinstance(v, np.ndarray)}
        vars(scout).update(arrays)
        hindsight = _Hindsight(self.settings)
        hindsight.take_in(_traced(scout, self._ahead))
        return hindsight.correct(*_snapshot(self._filter))


def smooth_ar(samples: Floats, settings: KalmanSettings, *, every: int = 1) -> list[ArModel | None]:
    """The model at samples 0, `every`, 2 × `every`..., each judged from the whole recording.

    An entry is None where its sample is missing, or where the filter could not start.
    """
    require_range("every", every, 1, np.inf)
    x = np.ascontiguousarray(samples, dtype=np.float64)
    models: list[ArModel | None] = [None] * len(range(0, x.size, every))
    position, needed = 0, settings.start_samples
    while position + needed <= x.size:
        start, kalman = x[position : position + needed], KalmanAr(settings)
        missing = np.flatnonzero(~np.isfinite(start))
        if missing.size:
            position += int(missing[-1]) + 1
        elif kalman._begin(start):
            position = max(_smooth_run(kalman, x, position, every, models), position + 1)
        else:
            position += needed
    return models


def _smooth_run(
    kalman: KalmanAr, x: Floats, position: int, every: int, models: list[ArModel | None]
) -> int:
    """Fill `models` from `position` until the filter needs a new start, and say where that is."""
    steps = []
    while kalman._running and position < x.size:
        index = -(-position // every)
        trace = _traced(kalman, x[position : index * every + 1])
        position += len(trace)
        wanted = position == index * every + 1 and np.isfinite(x[position - 1])
        steps.append((index, _snapshot(kalman) if wanted else None, trace))
    hindsight = _Hindsight(kalman.settings)
    while steps:
        index, snapshot, trace = steps.pop()
        if snapshot is not None:
            models[index] = hindsight.correct(*snapshot)
        hindsight.take_in(trace)
    return position


def _traced(kalman: KalmanAr, x: Floats) -> Floats:
    trace = np.zeros((x.size, 2 * kalman.settings.order + 3))
    return trace[: kalman._filter(x, trace)]


def _snapshot(kalman: KalmanAr) -> tuple[ArModel, float]:
    """The filter's model, and the factor by which it has scaled the filter's own covariance."""
    model = kalman._model()
    assert model is not None
    return model, float(model.covariance[0, 0] / kalman._covariance[0, 0])


class _Hindsight:
    """What later samples say about the coefficients at an instant."""

    def __init__(self, settings: KalmanSettings) -> None:
        self._gain = settings.noise_gain
        self._pull = np.zeros(settings.order)
        self._information = np.zeros((settings.order, settings.order))
        self._residuals = np.zeros(2)  # weighted sum of squares, and of weights

    def take_in(self, trace: Floats) -> None:
        """Move the instant back over the samples that left this trace."""
        _retreat(trace, self._gain, self._pull, self._information, self._residuals)

    def correct(self, filtered: ArModel, scale: float) -> ArModel:
        covariance = filtered.covariance / scale
        squares, weight = self._residuals.tolist()
        return ArModel(
            filtered.rate,
            filtered.coefficients + covariance @ self._pull,
            filtered.covariance - filtered.covariance @ self._information @ covariance,
            (filtered.noise + squares) / (1 + weight),
            filtered.noise_samples * (1 + weight),
        )


@kernel(fastmath={"contract", "reassoc"})
def _retreat(
    trace: Floats, noise_gain: float, pull: Floats, information: Floats, residuals: Floats
) -> None:
    """Rows are H, K, error / s², 1 / s² and the noise; a missing sample left a row of zeros."""
    order = pull.size
    mixed = np.empty(order)
    for n in range(trace.shape[0] - 1, -1, -1):
        row = trace[n]
        surprise, weight, noise = row[2 * order], row[2 * order + 1], row[2 * order + 2]
        if weight == 0:
            continue
        for i in range(order):
            total = 0.0
            for j in range(order):
                total += information[i, j] * row[order + j]
            mixed[i] = total
            weight += total * row[order + i]
            surprise -= pull[i] * row[order + i]
        for i in range(order):
            pull[i] += row[i] * surprise
            mixed[i] -= 0.5 * weight * row[i]
        for i in range(order):
            for j in range(order):
                information[i, j] -= row[i] * mixed[j] + mixed[i] * row[j]
        residuals[0] += noise_gain * ((noise * surprise) ** 2 - residuals[0])
        residuals[1] += noise_gain * (1 - residuals[1])
