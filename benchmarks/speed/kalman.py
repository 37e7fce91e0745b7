"""The Kalman AR filter of order 10, beside the same filter built on filterpy."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from filterpy.kalman import KalmanFilter

from pulsetrace.spectra import KalmanAr, KalmanSettings

ORDER = 10
SETTINGS = KalmanSettings(rate=1, order=ORDER, update_coefficient=1e-4, adaptive_noise=False)


def _ours(x: np.ndarray) -> None:
    KalmanAr(SETTINGS).update(x)


def _filterpy(x: np.ndarray) -> None:
    kalman = KalmanFilter(dim_x=ORDER, dim_z=1)
    kalman.Q *= SETTINGS.update_coefficient / x.var()
    for n in range(ORDER, x.size):
        kalman.predict()
        kalman.update(x[n], H=x[None, n - ORDER : n][:, ::-1])


def _microseconds_a_sample(run: Callable[[np.ndarray], None], size: int) -> float:
    """CPU time, the best of five runs."""
    x = np.sin(0.6 * np.arange(size)) + np.random.default_rng(0).normal(0, 0.1, size)
    times = []
    for _ in range(5):
        start = time.process_time()
        run(x)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / size


def measure() -> Iterator[tuple[str, str, str]]:
    ours, theirs = _microseconds_a_sample(_ours, 500_000), _microseconds_a_sample(_filterpy, 5000)
    yield (
        f"Kalman AR, order {ORDER}, each sample",
        f"{ours:.3f} µs ({theirs / ours:.0f} times as fast)",
        f"filterpy: {theirs:.1f} µs",
    )
