import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from pulsetrace import SettingsError
from pulsetrace.spectra import (
    CoherenceSettings,
    RunningCoherence,
    WindowedKalmanAr,
    WindowSettings,
    ici_choice,
)
from tests.spectra import oracles


def coupled(size, seed=0):
    """Two channels; the second is the first one sample later, plus noise."""
    first = oracles.ar_process(size + 1, seed)[0]
    return np.transpose(
        [first[1:], first[:-1] + np.random.default_rng(seed + 99).normal(size=size)]
    )


def coherences(first, second, **settings):
    estimator = RunningCoherence(CoherenceSettings(rate=1, mask=0.01, **settings))
    results = [estimator.update(first[n : n + 20], second[n : n + 20]) for n in range(0, 3000, 20)]
    return results[10:]


@pytest.mark.parametrize("channels", [1, 2])
def test_filter_matches_the_papers_regression(channels):
    y, windows = coupled(150)[:, :channels], (1, 9, 25)
    settings = WindowSettings(rate=1, order=3, windows=windows, channels=channels)
    models = WindowedKalmanAr(settings).update(y)
    for model, expected in zip(models, oracles.windowed_kalman(y, 3, windows, 0.01), strict=True):
        assert_allclose(model.coefficients, expected, atol=1e-5)


def test_stated_deviation_counts_each_measurement_once():
    settings = WindowSettings(rate=1, order=4, windows=(31, 65, 257))
    runs = [WindowedKalmanAr(settings).update(oracles.ar_process(400, n)[0]) for n in range(100)]
    for models in zip(*runs, strict=True):
        scatter = np.std([model.single().coefficients for model in models], axis=0)
        stated = np.mean([np.diag(model.single().covariance) for model in models], axis=0)
        assert_allclose(np.sqrt(stated), scatter, rtol=0.3)


def test_spectral_matrix_agrees_with_welch():
    y = coupled(8000)
    settings = WindowSettings(rate=10, order=6, windows=(7001,), channels=2)
    model = WindowedKalmanAr(settings).update(y)[0]
    for i, j in ((0, 0), (1, 1), (1, 0)):
        frequencies, expected = signal.csd(y[:, j], y[:, i], fs=10, nperseg=256)
        ours = model.spectral_matrix(frequencies)[:, i, j]
        assert np.median(np.abs(ours / expected - 1)) < 0.25
        assert abs(ours.sum() / expected.sum() - 1) < 0.1


def test_ici_stops_at_the_first_interval_that_misses_the_intersection():
    estimates = np.array([[0, 0, 0], [0.5, 1.4, 5], [0.2, 0.7, 0]])
    deviations = np.array([[1.0], [0.5], [0.1]])
    assert ici_choice(estimates, deviations, 1).tolist() == [2, 1, 0]


def test_coherence_and_phase_of_a_known_system():
    first, noise = np.random.default_rng(0).normal(size=(2, 3000))
    results = coherences(first, np.roll(first, 1) + noise)
    assert np.mean([it.coherence for it in results]) == pytest.approx(0.5, abs=0.05)
    phase = np.median([it.phase for it in results], axis=0)
    assert_allclose(phase[10:100], -np.pi * np.arange(10, 100) / 128, atol=0.15)


@pytest.mark.parametrize("noises", [(0, 0), (0, 0.1), (0.1, 0), (0.1, 0.1)])
def test_a_shared_tone_is_coherent_and_the_rest_is_masked(noises):
    angle, noise = np.pi / 4 * np.arange(3000), np.random.default_rng(0).normal(size=(2, 3000))
    first, second = np.sin([angle, angle + 1]) + np.array(noises)[:, None] * noise
    for result in coherences(first, second):
        assert result.coherence[32] > 0.95
        assert result.phase[32] == pytest.approx(1, abs=0.1)
        assert not result.coherence[60:].any()


@pytest.mark.parametrize("radius", [0, 0.95])
def test_independent_noise_is_not_coherent_however_narrow_its_band(radius):
    noise = np.random.default_rng(1).normal(size=(2, 3000))
    results = coherences(*signal.lfilter([1], [1, -1.6 * radius, radius**2], noise))
    values = np.array([it.coherence for it in results])
    assert values[values > 0].mean() < 0.12
    assert np.mean(values.max(axis=1) > 0.5) < 0.05


@pytest.mark.parametrize("windows", [(), (4,), (9, 5), (5, 5), (100_001,)])
def test_bad_windows_are_refused(windows):
    with pytest.raises(SettingsError, match="windows"):
        WindowSettings(rate=1, order=2, windows=windows)
