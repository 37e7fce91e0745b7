"""The claims of docs/papers.md that hold, on fewer seeds."""

import numpy as np
import pytest

from benchmarks.papers import coherence, ici, skagen, smoother


def test_kalman_follows_drift_and_modulation_better_than_yule_walker():
    kalman, trailing, centred = (
        skagen.tone_errors(method, 2) for method in (skagen.PAPER, skagen.TRAILING, skagen.CENTRED)
    )
    assert kalman["steady"] < 0.002
    assert kalman["drifting"] < trailing["drifting"] / 3
    assert kalman["modulated"] < trailing["modulated"] / 4
    assert kalman["modulated"] < centred["modulated"]


def test_kalman_shows_the_oscillator_free_and_then_entrained():
    peaks = skagen.oscillator_peaks(skagen.PAPER, 2)
    assert peaks["free"][0] == pytest.approx(0.12, abs=0.005)
    assert peaks["entrained"][0] == pytest.approx(0.09, abs=0.005)


def test_smoothers_have_less_lag_and_error_than_the_filter():
    lag_s, after, far = np.transpose([smoother.measure(it, 12)[1:] for it in smoother.METHODS])
    assert lag_s[0] >= 15
    assert abs(lag_s[1]) <= 10
    assert abs(lag_s[2]) <= 6
    assert after[0] > after[1] > after[2]
    assert far[0] > far[1] > far[2]


def test_ici_is_quick_at_a_jump_and_steady_elsewhere():
    transit, deviation = ici.measure(ici.LONG_WINDOWS, 4)
    assert transit[-1] < transit[0] + 0.2 * (transit[-2] - transit[0])
    assert deviation[-1] < 1.1 * deviation[-2] < 0.6 * deviation[0]


@pytest.mark.parametrize("settings", [coherence.PAPER, coherence.LIVE])
def test_the_shared_tone_is_coherent_in_phase_and_then_a_third_of_pi_ahead(settings):
    shares, phases, deviations = np.transpose(coherence.at_the_tone(settings, 3))
    assert shares.min() > 0.98
    assert phases == pytest.approx([0, np.pi / 3], abs=0.05)
    assert deviations.max() < 0.1


def test_independent_noise_does_not_look_coherent():
    assert coherence.false_share(coherence.white_noise, coherence.LIVE, 6) < 0.02
