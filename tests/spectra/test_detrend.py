import numpy as np
import pytest
from numpy.testing import assert_allclose

from pulsetrace.spectra import DetrendSettings, FixedLagDetrender, smoothness_priors_trend
from tests.spectra import oracles


@pytest.fixture
def series():
    x = 800 + np.random.default_rng(0).normal(0, 10, 240).cumsum()
    x[100:120] = np.nan
    return x


def test_trend_matches_the_dense_solution(series):
    assert_allclose(smoothness_priors_trend(series, 4), oracles.trend(series, 4, 0.035), atol=1e-2)


@pytest.mark.parametrize("lag", [0, 1, 40])
def test_fixed_lag_is_the_full_form_of_what_has_been_seen(series, lag):
    out = FixedLagDetrender(DetrendSettings(rate=4, lag_s=lag / 4)).update(series)
    assert np.isnan(out[:lag]).all()
    for end in (45, 110, 150, 240):
        expected = (series[:end] - oracles.trend(series[:end], 4, 0.035))[-1 - lag]
        assert_allclose(out[end - 1], expected, atol=1e-3)


def test_half_the_power_passes_at_the_cutoff():
    x = np.sin(2 * np.pi * 0.05 * np.arange(8000) / 4)
    assert (x - smoothness_priors_trend(x, 4, 0.05)).var() == pytest.approx(0.25, rel=0.02)


def test_both_forms_go_on_after_a_gap_of_hours():
    tone = 20 * np.sin(np.arange(1000) * 0.4)
    x = np.concatenate([[np.nan], 800 + tone, np.full(50_000, np.nan), 600 + tone])
    assert_allclose((x - smoothness_priors_trend(x, 4))[-800:-200], tone[200:800], atol=0.5)
    live = FixedLagDetrender(DetrendSettings(rate=4)).update(x)
    assert_allclose(live[-740:-140], tone[200:800], atol=1.0)
