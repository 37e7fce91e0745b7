from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pulsetrace import PulsetraceError
from pulsetrace.spectra import ArModel, order_criteria, yule_walker
from tests.spectra import oracles

LOW, HIGH = (0.2, 0.6), (0.6, 1.5)


@pytest.fixture
def model():
    return yule_walker(oracles.ar_process(1000)[0], 6, rate=4)


def propagated(model, figure):
    """The standard deviation of figure(model) by finite differences."""
    steps = 1e-6 * np.eye(model.coefficients.size)
    moved = [figure(replace(model, coefficients=model.coefficients + step)) for step in steps]
    slopes = (np.array(moved) - figure(model)) / 1e-6
    return np.sqrt(np.einsum("i...,ij,j...->...", slopes, model.covariance, slopes))


def test_deviations_follow_the_whole_gradient(model):
    model, grid = replace(model, noise_samples=np.inf), np.linspace(0, 2, 9)
    assert_allclose(model.spectrum_sd(grid), propagated(model, lambda m: m.spectrum(grid)), 1e-3)
    for figure in (lambda m: m.band_power(*LOW), lambda m: m.band_ratio(LOW, HIGH)):
        expected = propagated(model, lambda m, figure=figure: figure(m).value)
        assert figure(model).sd == pytest.approx(expected, rel=0.01)


def test_deviations_match_the_scatter_over_seeds():
    fits = [yule_walker(oracles.ar_process(2000, seed=seed)[0], 4, 4) for seed in range(150)]
    for estimates in ([m.band_power(*LOW) for m in fits], [m.band_ratio(LOW, HIGH) for m in fits]):
        values, deviations = np.transpose(estimates)
        assert deviations.mean() == pytest.approx(values.std(), rel=0.2)


@pytest.mark.parametrize("radius", [0.5, 0.99, 0.999999])
def test_power_is_exact_however_sharp_the_peak(radius):
    first, second = 2 * radius * np.cos(0.7), -(radius**2)
    variance = (1 - second) / (1 + second) / ((1 - second) ** 2 - first**2)
    model = ArModel(4, np.array([first, second]), np.zeros((2, 2)), 1.0)
    assert model.band_power(0, 2).value == pytest.approx(variance, rel=1e-3)
    assert model.binned(2 / 64, 65).sum() * 2 / 64 == pytest.approx(variance, rel=1e-3)


def test_components_share_out_the_variance():
    x, truth = oracles.ar_process(100_000)
    model = ArModel(4, truth, np.zeros((4, 4)), 1.0)
    low, high = model.components()
    assert (low.hz, high.hz) == pytest.approx((0.6 * 2 / np.pi, 1.7 * 2 / np.pi))
    assert low.residue + high.residue == pytest.approx(x.var(), rel=0.03)
    assert low.area == pytest.approx(low.residue, rel=0.05)
    grid = np.linspace(0, 2, 2001)
    assert np.trapezoid(low.spectrum(grid), grid) == pytest.approx(low.area, rel=1e-3)


def test_an_unstable_pole_keeps_its_power():
    model = ArModel(4, -np.poly([1.02j, -1.02j, 0.5])[1:].real, np.zeros((3, 3)), 1.0)
    total = sum(component.residue for component in model.components())
    assert total == pytest.approx(model.band_power(0, 2).value, rel=1e-3)


def test_criteria_find_the_true_order():
    x = 800 + oracles.ar_process(3000)[0]
    x[1000:1010] = np.nan
    criteria = order_criteria(x, 12)
    assert criteria.best("mdl") == 4
    assert 4 <= criteria.best("aic") == criteria.best("fpe") <= 7
    assert criteria.fpe[3] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("x", [np.arange(5.0), np.ones(500), np.full(500, np.nan)])
def test_criteria_refuse_what_they_cannot_judge(x):
    with pytest.raises(PulsetraceError, match="varying samples"):
        order_criteria(x)
