"""The Kalman filter with a variable number of measurements (Zhang, Lau and Chan 2006).

It serves one channel or several (Zhang and Chan 2006, eqs. 18 to 20).
"""

import math
from dataclasses import dataclass

import numpy as np

from pulsetrace._arrays import Floats, Ints, kernel
from pulsetrace._errors import SettingsError, require_range
from pulsetrace._state import Stateful
from pulsetrace.spectra._multichannel import MultichannelModel
from pulsetrace.spectra._order import MAX_ORDER

MAX_WINDOW = 8193
_NOISE_SAMPLES = 20  # the least that a noise estimate rests on
_START_VARIANCE = 10.0
# Sums that slide lose their digits when something this much larger has passed through.
_REBUILD_RATIO = 1e4


@dataclass(frozen=True, kw_only=True)
class WindowSettings:
    """`rate` is in Hz. `windows` are the papers' numbers of measurements h: odd, and rising.

    A coefficient's random walk has the variance `update_coefficient` × noise / signal variance, so
    nothing depends on scale. With the default, the window decides how much is remembered. Each
    channel is taken to hold at least the share `noise_floor` of its variance as white noise.
    """

    rate: float
    order: int
    windows: tuple[int, ...]
    channels: int = 1
    update_coefficient: float = 0.01
    noise_floor: float = 1e-9

    def __post_init__(self) -> None:
        require_range("rate", self.rate, 1e-6, 1e6)
        require_range("channels", self.channels, 1, MAX_ORDER)
        require_range("order", self.order, 1, MAX_ORDER // self.channels)
        require_range("update_coefficient", self.update_coefficient, 1e-12, 10)
        require_range("noise_floor", self.noise_floor, 1e-12, 1)
        require_range("the number of windows", len(self.windows), 1, 8)
        odd = sorted({it for it in self.windows if it % 2 == 1 and 1 <= it <= MAX_WINDOW})
        if odd != list(self.windows):
            raise SettingsError(f"windows must be odd, rising and from 1 to {MAX_WINDOW} samples")


class WindowedKalmanAr(Stateful):
    """One filter for each window, all centred on the same instant, `lag_s` ago.

    Departures: a sample is measured h times, so the filter's own covariance is too small; the
    models carry one that counts it once. Noise is the residual in the window, not Durović's robust
    estimate. With windows of 32 samples or more, the filters step once in a sixteenth of the
    shortest.
    """

    _constants = ("_windows", "_stride")

    def __init__(self, settings: WindowSettings) -> None:
        self.settings = settings
        self._windows = np.array(settings.windows, dtype=np.int64)
        self._stride = max(1, settings.windows[0] // 16)
        count, channels = len(settings.windows), settings.channels
        size = settings.order * channels
        self._past = np.full((settings.windows[-1] + settings.order, channels), np.nan)
        self._count = 0
        # Sums of products of [H, y], and how many rows each holds now and held at its last step.
        self._products = np.zeros((count, size + channels, size + channels))
        self._tallies = np.zeros((count, 2))
        self._peaks = np.zeros((count, channels))
        self._coefficients = np.zeros((count, channels, size))
        self._covariance = np.zeros((count, size, size))
        self._information = np.zeros((count, size, size))
        self._noise = np.zeros((count, channels, channels))

    @property
    def lag_s(self) -> float:
        """How long before the last sample the models' instant lies."""
        return (self.settings.windows[-1] // 2 + self._count % self._stride) / self.settings.rate

    def update(self, samples: Floats) -> list[MultichannelModel] | None:
        """One model for each window, or None while a window is over half missing or all is flat.

        `samples` have zero mean, and a column for each channel if there are several.
        """
        self._feed(samples)
        return self._models()

    def _feed(self, samples: Floats) -> None:
        x = np.concatenate([self._past, np.reshape(samples, (-1, self.settings.channels))])
        sums = self._products, self._tallies, self._peaks
        filters = self._coefficients, self._covariance, self._information, self._noise
        tuning = (
            float(self.settings.update_coefficient * self._stride**2),
            float(self.settings.noise_floor),
        )
        _advance(x, self._count, self._windows, self._stride, tuning, sums, filters)
        self._count += len(x) - len(self._past)
        self._past = x[-len(self._past) :].copy()

    def _variances(self) -> Floats:
        """Each channel's, over the longest window."""
        squares = np.diagonal(self._products[-1])[-self.settings.channels :]
        return np.asarray(squares / max(self._tallies[-1, 0], 1))

    def _models(self) -> list[MultichannelModel] | None:
        if not self._tallies[:, 1].all():
            return None
        order, channels = self.settings.order, self.settings.channels
        models = []
        for n, rows in enumerate(self._tallies[:, 1].tolist()):
            covariance = self._information[n].copy()
            _invert(covariance)
            by_lag = self._coefficients[n].reshape(channels, order, channels).swapaxes(0, 1)
            samples = max(rows - order * channels, _NOISE_SAMPLES)
            noise = self._noise[n].copy()
            models.append(
                MultichannelModel(self.settings.rate, by_lag.copy(), covariance, noise, samples)
            )
        return models


@kernel()
def _advance(
    x: Floats,
    count: int,
    windows: Ints,
    stride: int,
    tuning: tuple[float, float],
    sums: tuple[Floats, Floats, Floats],
    filters: tuple[Floats, Floats, Floats, Floats],
) -> None:
    walk, floor = tuning
    products, tallies, peaks = sums
    coefficients, covariance, information, noise = filters
    channels, size = coefficients.shape[1:]
    longest = windows[-1]
    row, variances = np.empty(size + channels), np.empty(size + channels)
    for n in range(longest + size // channels, x.shape[0]):
        count += 1
        for w in range(windows.size):
            newest = n - longest // 2 + windows[w] // 2
            tallies[w, 0] += _add_row(x, newest, 1.0, row, products[w])
            tallies[w, 0] += _add_row(x, newest - windows[w], -1.0, row, products[w])
            stale = count % (4 * longest) == 0
            for c in range(channels):
                power = 0.0
                for i in range(c, row.size, channels):
                    power += products[w, i, i]
                peaks[w, c] = max(peaks[w, c], power)
                stale |= power * _REBUILD_RATIO < peaks[w, c]
            if stale:
                products[w].fill(0.0)
                peaks[w].fill(0.0)
                for k in range(windows[w]):
                    _add_row(x, newest - k, 1.0, row, products[w])
        if count % stride:
            continue
        varying = True
        for c in range(channels):
            power = 0.0
            for i in range(c, row.size, channels):
                power += products[-1, i, i] * channels / (row.size * max(tallies[-1, 0], 1.0))
            varying &= power > 1e-120
            for i in range(c, row.size, channels):
                variances[i] = power
        for w in range(windows.size):
            rows = tallies[w, 0]
            if not (varying and 2 * rows >= windows[w]):
                tallies[w, 1] = 0.0
                continue
            for i in range(size):
                covariance[w, i, i] += (walk if tallies[w, 1] else _START_VARIANCE) / variances[i]
            lacking = _NOISE_SAMPLES + size - windows[w] if tallies[w, 1] else 0
            gain = min(1.0, stride / (1.0 + max(lacking, 0)))
            state = coefficients[w], covariance[w], information[w], noise[w]
            sound = _step(products[w], rows, variances, floor, windows[w] / stride, gain, state)
            tallies[w, 1] = rows if sound else 0.0
            if not sound:
                coefficients[w].fill(0.0)
                covariance[w].fill(0.0)
                noise[w].fill(0.0)


@kernel(fastmath={"contract"})
def _add_row(x: Floats, n: int, sign: float, row: Floats, products: Floats) -> float:
    """Add or take away the measurement at sample `n`, if it is whole; gives the change in rows."""
    channels = x.shape[1]
    order = row.size // channels - 1
    for k in range(order + 1):
        for c in range(channels):
            value = x[n - 1 - k if k < order else n, c]
            if not abs(value) < 1e60:
                return 0.0
            row[k * channels + c] = value
    for i in range(row.size):
        factor = sign * row[i]
        for j in range(row.size):
            products[i, j] += factor * row[j]
    return sign


@kernel(fastmath={"contract", "reassoc"})
def _step(
    products: Floats,
    rows: float,
    variances: Floats,
    floor: float,
    reuse: float,
    noise_gain: float,
    state: tuple[Floats, Floats, Floats, Floats],
) -> bool:
    """Eqs. 17 and 18 with the block of eqs. 20 and 21, in units of the noise. False if it fails."""
    coefficients, covariance, information, noise = state
    channels, size = coefficients.shape
    sums = products.copy()
    for i in range(size + channels):
        sums[i, i] += floor * rows * variances[i]
    _invert(covariance)
    for i in range(size):
        for j in range(size):
            # A window of h, then a recursion that remembers m, average as h + 2m samples do.
            information[i, j] = sums[i, j] + covariance[i, j] * (2 / reuse)
            covariance[i, j] += sums[i, j]
    _invert(covariance)
    fitted = 0.0
    for i in range(size):
        for j in range(size):
            fitted += covariance[i, j] * sums[i, j]
    left = np.empty((channels, size + channels))  # each residual's products with [H, y]
    for final in (False, True):
        for c in range(channels):
            for i in range(size + channels):
                total = sums[i, size + c]
                for j in range(size):
                    total -= sums[i, j] * coefficients[c, j]
                left[c, i] = total
            for i in range(0 if final else size):
                for j in range(size):
                    coefficients[c, i] += covariance[i, j] * left[c, j]
    for c in range(channels):
        if noise[c, c] > 10 * variances[c]:  # what raised it has left every window
            noise_gain = 1.0
    sound = True
    for c in range(channels):
        for other in range(channels):
            total = left[c, size + other]
            for j in range(size):
                total -= left[c, j] * coefficients[other, j]
            total /= max(rows - fitted, 1e-3)
            noise[c, other] = (1 - noise_gain) * noise[c, other] + noise_gain * total
        sound &= 0 < noise[c, c] < math.inf
    return sound


@kernel(fastmath={"contract"})
def _invert(matrix: Floats) -> None:
    """In place, by Gauss-Jordan steps. A positive definite matrix needs no pivoting."""
    size = matrix.shape[0]
    row = np.empty(size)
    for k in range(size):
        scale = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(size):
            row[j] = matrix[k, j] * scale
        for i in range(size):
            factor = matrix[i, k]
            matrix[i, k] = 0.0
            for j in range(size):
                matrix[i, j] -= factor * row[j]
        for j in range(size):
            matrix[k, j] = row[j]
    for i in range(size):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])
