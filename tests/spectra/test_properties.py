"""What every estimator promises: causal, blind to chunking and scale, restorable, hard to break."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pulsetrace import spectra
from tests.spectra import oracles

SIZE = 900
KALMAN = spectra.KalmanSettings(rate=4, order=6, update_coefficient=1e-3)


def running(**values):
    settings = spectra.SpectrumSettings(
        rate=25, max_hz=4, order=8, memory_s=3, highpass_hz=0.1, **values
    )
    return spectra.RunningSpectrum(settings)


def fed(estimator, x):
    """One array that stands for the estimate after `x`, or None."""
    if isinstance(estimator, spectra.RunningCoherence):
        result = estimator.update(x[:, 0], x[:, 1])
        return None if result.reason else result.coherence * np.exp(1j * result.phase)
    result = estimator.update(x[:, 0])
    if isinstance(result, spectra.Spectrum):
        return result.power
    if isinstance(result, np.ndarray):
        return result[-1:] ** 2
    return result and result.spectrum(np.linspace(0, 2, 9))


MAKERS = {
    "filter": lambda: spectra.KalmanAr(KALMAN),
    "fixed lag": lambda: spectra.FixedLagSmoother(KALMAN, 5),
    "detrender": lambda: spectra.FixedLagDetrender(spectra.DetrendSettings(rate=4, cutoff_hz=0.4)),
    "coherence": lambda: spectra.RunningCoherence(spectra.CoherenceSettings(rate=4)),
    "uncalibrated": lambda: running(calibrated=False),
} | {
    method: lambda method=method: running(method=method)
    for method in ("skagen", "kalman", "smoother", "window", "ici")
}
pytestmark = pytest.mark.parametrize("name", MAKERS)


def series(size=SIZE):
    first, other = (oracles.ar_process(size, seed)[0] for seed in (0, 1))
    x = np.transpose([first, np.roll(first, 1) + 0.3 * other])
    x[[100, *range(300, 320)], 0] = np.nan
    return x


@given(cuts=st.lists(st.integers(0, SIZE - 1), max_size=6))
def test_chunks_and_restores_leave_no_trace(name, cuts):
    x, estimator = series(), MAKERS[name]()
    for part in np.split(x, sorted(cuts)):
        saved, estimator = estimator.save(), MAKERS[name]()
        estimator.restore(saved)
        result = fed(estimator, part)
    assert result is not None
    assert_array_equal(result, fed(MAKERS[name](), x))


@given(end=st.integers(1, SIZE - 1))
def test_an_estimate_owes_nothing_to_later_samples(name, end):
    x, estimator = series(), MAKERS[name]()
    early = fed(estimator, x[:end])
    x[end:] *= -50
    fed(estimator, x[end:])
    assert_array_equal(early, fed(MAKERS[name](), series()[:end].copy()))


@given(exponent=st.floats(-12, 12))
def test_scale_changes_the_unit_and_nothing_else(name, exponent):
    scale = 10**exponent
    result = fed(MAKERS[name](), series() * [scale, 1])
    unit = 1 if name == "coherence" else scale**2
    assert_allclose(result / unit, fed(MAKERS[name](), series()), rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.0, 7.0, 1e30, "huge noise"])
def test_it_recovers_from_bad_samples(name, fault):
    clean = series(3000)
    x, estimator = clean.copy(), MAKERS[name]()
    x[500:900] = 1e30 * x[500:900] if fault == "huge noise" else fault
    for part in np.split(x, 60):
        result = fed(estimator, part)
    expected = fed(MAKERS[name](), clean)
    assert np.abs(result).sum() == pytest.approx(np.abs(expected).sum(), rel=0.2)
