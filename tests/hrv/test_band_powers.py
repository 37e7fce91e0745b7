import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, signal

from benchmarks.papers import coverage
from pulsetrace import simulate
from pulsetrace.hrv import (
    BeatCorrector,
    Interval,
    IntervalResampler,
    RunningPeriodogram,
    smooth_band_powers,
)
from pulsetrace.hrv._periodogram import _scale
from tests.hrv.signals import column, hrv_of, spoilt, tones
from tests.support import run_pipeline


def share_within(updates, tolerance, lf=800, hf=312.5):
    errors = [column(updates, name, 120) / truth - 1 for name, truth in (("lf", lf), ("hf", hf))]
    return (np.abs(errors) <= tolerance).all(axis=0).mean()


@pytest.mark.parametrize(
    ("bpm", "lf_hz", "hf_hz"), [(67, 0.1, 0.25), (55, 0.07, 0.33), (110, 0.12, 0.2)]
)
def test_tones_are_measured_in_ms2(bpm, lf_hz, hf_hz):
    rr = tones(500, bpm=bpm, lf_hz=lf_hz, breathing_hz=hf_hz, seed=bpm)
    clean, mended = hrv_of(rr), hrv_of(spoilt(rr))
    assert share_within(clean, 0.15) >= 0.95
    assert share_within(mended, 0.25) >= 0.95
    assert 0.02 < column(mended, "corrected", 120).mean() < 0.05
    last = clean[-1]
    assert (last["lf_peak_hz"], last["hf_peak_hz"]) == pytest.approx((lf_hz, hf_hz), abs=0.003)
    assert (last["lf_nu"], last["hf_nu"]) == pytest.approx((72, 28), abs=3)
    assert not last["slow_breathing"]


def test_a_slow_rhythm_and_a_trend_stay_out_of_lf():
    last = hrv_of(tones(400, 40, 25, lf_hz=0.015, bpm=lambda t: 65 + t / 200))[-1]
    assert last["vlf"] == pytest.approx(850, rel=0.15)
    assert last["lf"] < 20
    assert last["total"] == pytest.approx(last["vlf"] + last["lf"] + last["hf"])


def test_the_periodogram_shows_a_change_of_balance_within_30_s():
    rr = tones(400, lambda t: 25 if t < 250 else 45, lambda t: 45 if t < 250 else 15)
    updates = hrv_of(rr, method="periodogram")
    assert (column(updates, "lf_hf", 60, 250) < 1).all()
    assert (column(updates, "lf_hf", 280) > 1).all()


def test_the_kernels_match_numpy():
    x = 900 + np.random.default_rng(0).normal(0, 20, 3000)
    estimator = RunningPeriodogram()
    estimator.update(x)
    age = (np.arange(800)[::-1] + 0.5) / 4
    window = np.sin(np.pi / 2 * np.minimum(age / 20, 1)) * np.exp(-age / 44)
    window *= np.sin(np.pi / 2 * np.minimum(age[::-1] / 30, 1)) ** 2
    detrended = signal.sosfilt(signal.butter(4, 0.028, "high", fs=4, output="sos"), x - x[0])
    squares = np.abs(np.fft.rfft(window * detrended[-800:])) ** 2 / (window @ window)
    smoothed = np.convolve(squares, [0.25, 0.5, 0.25], "same")[:101]
    expected = smoothed * _scale(estimator.settings.bands, 900)
    assert estimator.estimate().power[8:] == pytest.approx(expected[8:], rel=1e-6)


@given(st.lists(st.integers(0, 1500), max_size=6), st.floats(0.05, 5))
def test_cuts_leave_no_trace_and_power_goes_with_the_square(cuts, gain):
    swing = np.random.default_rng(1).normal(0, 20, 1500)
    swing[1200:1210] = np.nan
    whole, pieces = RunningPeriodogram(), RunningPeriodogram()
    whole.update(900 + swing)
    for piece in np.split(900 + gain * swing, sorted(cuts)):
        pieces.update(piece)
    assert pieces.estimate().lf == pytest.approx(gain**2 * whole.estimate().lf, rel=0.01)


@pytest.mark.parametrize("method", ["kalman (default)", "periodogram"])
@pytest.mark.parametrize("rhythms", [coverage.random_rhythms, coverage.steady_tones])
def test_the_intervals_hold_the_truth(rhythms, method):
    covered, _ = coverage.coverage(method, rhythms, 20)
    assert ((covered >= 90) & (covered <= 99)).all()


def test_the_recording_smoother_is_calibrated_and_has_no_lag():
    rr = tones(600, lambda t: 25 if t < 300 else 45, lambda t: 45 if t < 300 else 15)
    series = IntervalResampler().update(BeatCorrector().update(rr))
    _, powers = smooth_band_powers(series, every=20)
    lf, hf = np.array([(it.lf, it.hf) for it in powers[1:]]).T
    assert np.median([lf[:50], hf[:50]], axis=1) == pytest.approx([312, 1012], rel=0.15)
    assert np.median([lf[70:], hf[70:]], axis=1) == pytest.approx([1012, 112], rel=0.2)
    assert 5 * (1 + np.argmax(lf > hf)) == pytest.approx(300, abs=15)


def test_an_ecg_gives_the_powers_of_its_beats():
    beats = simulate.beat_times(200, lf_ms=40, hf_ms=25, jitter_ms=3)
    updates = run_pipeline(simulate.ecg(beats, 200, 130), "ecg", 130, only=["hrv"])
    assert share_within(updates, 0.15) >= 0.95


def test_real_intervals_agree_with_welch(recordings):
    errors = []
    for path in sorted((recordings / "rr").glob("*.txt")):
        rr = np.loadtxt(path)
        end = rr.sum() / 1000 - 25
        even = interpolate.CubicSpline(np.cumsum(rr) / 1000, rr)(np.arange(100, end, 0.25))
        hz, power = signal.welch(even, 4, nperseg=480, detrend="linear")
        updates = hrv_of(rr)
        for name, (low, high) in updates[0]["bands"].items():
            welch = power[(hz >= low) & (hz < high)].sum() * hz[1]
            errors.append(abs(column(updates, name, 120, end + 20).mean() / welch - 1))
    assert np.median(errors) <= 0.12


def test_hf_falls_upright_and_a_lost_ecg_leaves_no_spike(recordings):
    from benchmarks.accuracy import vitals

    updates, spans, lost = vitals.tilt(recordings)
    assert len(spans) == 6
    assert max(vitals.upright_hf_shares(updates, spans)) < 0.4
    assert "gap" in {u["reason"] for u in updates if lost < u["at"] < lost + 15}
    assert vitals.around_lost_ecg(updates, lost)[1] < 1


def test_a_break_at_infinity_ends_the_resampled_series_at_its_last_beat():
    resampler = IntervalResampler()
    values = resampler.update([Interval(t, 1000.0) for t in range(6)], known_until=np.inf)
    last = resampler.update([Interval(np.inf, np.nan)])
    assert (values.tolist(), last.tolist()) == ([1000.0] * 12, [1000.0] * 8)
