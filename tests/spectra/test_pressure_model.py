import numpy as np
import pytest
from scipy import signal

from pulsetrace import simulate


def pulses(wave, rate=125):
    """Peak times, and the peak and foot pressures of each pulse."""
    peaks = signal.find_peaks(wave, prominence=0.5 * np.ptp(wave))[0]
    feet = np.array([wave[peak - rate // 3 : peak].min() for peak in peaks[1:]])
    return peaks[1:] / rate, wave[peaks[1:]], feet


@pytest.mark.parametrize(("kind", "systolic", "diastolic"), [("abp", 120, 80), ("icp", 13, 9)])
@pytest.mark.parametrize("ppv", [5, 20])
def test_pressures_and_their_variation_are_as_stated(kind, systolic, diastolic, ppv):
    _, peaks, feet = pulses(simulate.pressure(120, kind=kind, ppv=ppv, noise=0))
    assert (peaks.mean(), feet.mean()) == pytest.approx((systolic, diastolic), rel=0.005)
    heights = peaks - feet
    assert 100 * np.ptp(heights) / heights.mean() == pytest.approx(ppv, abs=1)


def test_a_pulse_follows_each_given_beat():
    beats = simulate.beat_times(60)
    times = pulses(simulate.pressure(61, beats=beats))[0]
    delays = times - beats[np.searchsorted(beats, times) - 1]
    assert times.size >= beats.size - 1
    assert 0.18 < delays.min() < delays.max() < 0.28


def test_the_rate_wanders_about_its_course():
    times = pulses(simulate.pressure(300, bpm=lambda t: 60 if t < 150 else 90))[0]
    early, late = (60 / np.diff(part) for part in (times[times < 150], times[times > 151]))
    assert (early.mean(), late.mean()) == pytest.approx((60, 90), rel=0.03)
    assert 0.5 < early.std() < 4
