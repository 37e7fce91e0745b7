"""The default method is both steady and quick."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsetrace.hrv import ArSettings, Bands, RunningAr
from pulsetrace.hrv._adaptive_mean import adaptive_means
from pulsetrace.hrv._adaptive_powers import _fill_sd, _variance_delays
from pulsetrace.hrv._band_envelopes import band_envelopes, band_filters, no_points
from pulsetrace.hrv._quantile import quantile
from pulsetrace.spectra import yule_walker
from tests.hrv import oracles
from tests.hrv.signals import column, hrv_of, tones


@pytest.mark.parametrize(
    ("bpm", "lf_hz", "hf_hz"), [(67, 0.1, 0.25), (55, 0.07, 0.3), (110, 0.12, 0.2)]
)
@pytest.mark.parametrize("way", [1, -1], ids=["standing up", "lying down"])
def test_a_change_of_balance_shows_within_15_s_and_settles(bpm, lf_hz, hf_hz, way):
    before, after = np.array([(25, 45), (45, 15)])[::way] * 67 / bpm
    lf_ms, hf_ms = (lambda t, n=n: before[n] if t < 200 else after[n] for n in range(2))
    updates = hrv_of(tones(280, lf_ms, hf_ms, bpm=bpm, lf_hz=lf_hz, breathing_hz=hf_hz, seed=bpm))
    assert updates[-1]["method"] == "kalman"
    assert (way * np.log(column(updates, "lf_hf", 60, 200)) < 0).all()
    assert (way * np.log(column(updates, "lf_hf", 215)) > 0).all()
    for name, amplitude in zip(("lf", "hf"), after, strict=True):
        assert np.median(column(updates, name, 230)) == pytest.approx(amplitude**2 / 2, rel=0.2)


@pytest.mark.parametrize(("hz", "band"), [(0.05, "lf"), (0.135, "lf"), (0.16, "hf"), (0.38, "hf")])
def test_a_rhythm_near_an_edge_counts_whole_in_its_own_band(hz, band):
    last = hrv_of(tones(200, 0, 40, breathing_hz=hz))[-1]
    assert last[band] == pytest.approx(800, rel=0.1)
    assert last["hf" if band == "lf" else "lf"] < 20


def test_the_peak_follows_a_change_of_breathing():
    updates = hrv_of(np.r_[tones(200, breathing_hz=0.33), tones(60, breathing_hz=0.2)])
    assert column(updates, "hf_peak_hz", 100, 200) == pytest.approx(0.33, abs=0.01)
    assert column(updates, "hf_peak_hz", 230) == pytest.approx(0.2, abs=0.01)


def test_fast_breathing_needs_only_a_wider_band_and_does_not_alias_without_it():
    rr = tones(150, 5, 15, bpm=160, breathing_hz=1.0, jitter_ms=0.5)
    assert hrv_of(rr, hf_band=(0.15, 1.2))[-1]["hf"] == pytest.approx(112, rel=0.2)
    assert hrv_of(rr)[-1]["hf"] < 1


def test_frequent_breaks_do_not_keep_it_from_starting():
    rr = tones(240)
    rr[40::40] = np.nan
    updates = hrv_of(rr)
    assert np.isfinite(column(updates, "lf", 80)).mean() > 0.8
    assert np.nanmedian(column(updates, "lf")) == pytest.approx(800, rel=0.25)


def test_the_kernels_match_numpy():
    x = np.random.default_rng(0).normal(0, 20, 976) * np.repeat([1, 3], [900, 76])
    coefficients, taps = yule_walker(x[::3], 16, 4 / 3).coefficients, band_filters(Bands())[0]
    envelopes, weights, means = np.empty((2, 244)), np.empty(244), np.empty(2)
    band_envelopes(x, x.size, coefficients, 3, taps, no_points(x.size), envelopes, weights)
    assert envelopes == pytest.approx(oracles.envelopes(x, coefficients, 3, taps.reshape(2, 2, -1)))
    assert (weights[2:-10] == 1).all()
    adaptive_means(envelopes, np.ones(weights.size), 44.0, means, np.empty(2))
    assert means == pytest.approx(oracles.adaptive_means(envelopes, 44.0))


def test_asking_every_second_changes_no_estimate():
    rr = 900 + np.random.default_rng(0).normal(0, 20, 2200)
    rr[1500:1510] = np.nan
    often, once = (RunningAr(ArSettings(method="kalman")) for _ in range(2))
    for piece in np.array_split(rr, 500):
        often.update(piece)
        often.estimate()
    once.update(rr)
    assert (often.estimate().power == once.estimate().power).all()


def test_the_shape_has_the_variance_of_the_model():
    model = yule_walker(np.random.default_rng(0).normal(0, 20, 300).cumsum(), 16, 4 / 3)
    model, sd = replace(model, noise_samples=np.inf), np.empty(101)
    hz, table = np.arange(101) * 0.005, _variance_delays(Bands(), 16)
    fit = model.coefficients, model.covariance / 2, 2.0
    _fill_sd(sd, model.spectrum(hz), *fit, table, 0.0, 0.0, np.zeros((2, 101)))
    assert sd == pytest.approx(model.spectrum_sd(hz))


@given(st.lists(st.integers(0, 9), min_size=1, max_size=30), st.sampled_from([0.5, 0.75]))
def test_a_quantile_is_that_of_the_sorted_values(values, share):
    assert quantile(np.array(values, float), share) == sorted(values)[int(share * len(values))]


@given(st.lists(st.integers(0, 1500), max_size=6), st.floats(0.05, 5))
def test_cuts_leave_no_trace_and_power_goes_with_the_square(cuts, gain):
    swing = np.random.default_rng(1).normal(0, 20, 1500)
    swing[1200:1210] = np.nan
    whole, pieces = (RunningAr(ArSettings(method="kalman")) for _ in range(2))
    whole.update(900 + swing)
    for piece in np.split(900 + gain * swing, sorted(cuts)):
        pieces.update(piece)
        pieces.estimate()
    assert pieces.estimate().lf == pytest.approx(gain**2 * whole.estimate().lf, rel=0.01)
