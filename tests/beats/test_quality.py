import numpy as np
import pytest

from pulsetrace import simulate
from tests.beats.signals import RATE, Run, ecg, near, noise, steady, wave
from tests.support import run_pipeline

BEATS = steady(72, 50)
SPOILT = slice(20 * RATE, 30 * RATE)
TIMES = np.arange(10 * RATE) / RATE


@pytest.mark.parametrize("kind", ["ecg", "ppg", "abp", "icp"])
@pytest.mark.parametrize("counts", [None, 40])
def test_a_clean_signal_has_no_faults_even_if_coarsely_quantised(kind, counts):
    samples = wave(kind, BEATS, 50)
    if counts:
        samples = np.round(samples * counts / np.ptp(samples))
    run = Run(samples, kind)
    assert [rate["faults"] for rate in run.rates[6:]] == [[]] * 44
    assert run.numbers("quality")[10:].min() > 0.85


@pytest.mark.parametrize("kind", ["ecg", "ppg"])
@pytest.mark.parametrize(("value", "fault"), [(np.nan, "gap"), (0.0, "flat"), (1e30, "flat")])
def test_lost_signal_is_named_and_recovered_from(kind, value, fault):
    samples = wave(kind, BEATS, 50)
    samples[SPOILT] = value
    run = Run(samples, kind)
    assert run.seen("reason", 21, 30) == {fault}
    assert run.seen("pause_s", 21, 30) == run.seen("bpm", 21, 30) == {None}
    assert near(run.bpm[39:], 72).all()
    assert run.longest_pause < 3
    assert next(beat for beat in run.beats if beat.t > 29).interval is None


def test_single_missing_samples_are_bridged():
    samples = ecg(BEATS, 50)
    samples[::97] = np.nan
    assert Run(samples).bpm[6:] == pytest.approx(72, abs=1)


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("rate", [130, 250, 1000])
def test_mains_is_named_and_the_rate_goes_on(hz, rate):
    samples = ecg(BEATS, 50, rate)
    samples[20 * rate : 30 * rate] += np.sin(2 * np.pi * hz * np.arange(10 * rate) / rate)
    run = Run(samples, rate=rate)
    assert [n for n, update in enumerate(run.rates) if "mains" in update["faults"]] == [
        *range(20, 30)
    ]
    assert near(run.bpm[6:], 72).all()


def test_a_loose_lead_that_picks_up_mains_is_not_a_pause():
    samples = ecg(BEATS, 50)
    samples[SPOILT] = 3 * np.sin(2 * np.pi * 50 * TIMES) + 0.01 * noise(0, 10)
    run = Run(samples)
    assert run.seen("reason", 25, 30) == {"mains"}
    assert run.longest_pause < 3


@pytest.mark.parametrize(("kind", "rail"), [("ecg", 0.5), ("ppg", 0.6), ("abp", 105)])
def test_clipping_is_named_and_the_rate_goes_on(kind, rail):
    run = Run(np.minimum(wave(kind, BEATS, 50), rail), kind)
    assert np.mean(["clipping" in rate["faults"] for rate in run.rates]) > 0.8
    assert near(run.bpm[8:], 72).all()


def test_a_jolt_is_motion():
    samples = ecg(BEATS, 50)
    samples[SPOILT] += 5 * np.sin(np.pi * np.minimum(TIMES / 2, 1))
    run = Run(samples)
    assert "motion" in run.rates[20]["faults"]
    assert not any(rate["faults"] for rate in run.rates[30:])


@pytest.mark.parametrize("unit", ["mmHg", None])
@pytest.mark.parametrize(("level", "fault"), [(300, "flush"), (0, "dead_line"), (92, "dead_line")])
def test_line_faults_are_not_asystole(level, fault, unit):
    samples = wave("abp", BEATS, 50)
    samples[SPOILT] = level + 0.2 * noise(0, 10)
    run = Run(samples, "abp", unit=unit)
    assert run.seen("reason", 22, 30) == {fault}
    assert run.longest_pause < 4
    assert near(run.bpm[39:], 72).all()


def test_pressure_that_sinks_without_pulses_is_asystole():
    samples = wave("abp", BEATS, 30)
    samples[SPOILT] = 20 + (samples[SPOILT][0] - 20) * np.exp(-TIMES / 1.5) + 0.2 * noise(0, 10)
    run = Run(samples, "abp", unit="mmHg")
    assert run.seen("reason", 24) == {"no_beats"}


@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        ("gap", lambda x: x * np.nan),
        ("flat", lambda x: x * 0),
        ("clipping", lambda x: np.clip(x, -0.5, 0.5)),
        ("motion", lambda x: x + 30 * np.sin(3 * TIMES)),
        ("mains", lambda x: x + np.sin(2 * np.pi * 60 * TIMES)),
        ("noise", lambda x: x + noise(0, 10)),
    ],
)
def test_faults_of_a_channel_without_beats(fault, spoil):
    samples = simulate.breathing(50, RATE, noise=0.002)
    samples[SPOILT] = spoil(samples[SPOILT])
    updates = run_pipeline(samples, "resp", RATE, only=["quality"])
    assert any(fault in update["faults"] and update["quality"] < 1 for update in updates[20:30])
    for update in updates[:20] + updates[39:]:
        assert (update["quality"], update["faults"], update["reason"]) == (1, [], None)


def test_a_stepwise_signal_can_be_allowed_to_hold_its_value():
    def reasons(settings):
        updates = run_pipeline(np.ones(600), "signal", 20, settings=settings, only=["quality"])
        return {update["reason"] for update in updates}

    assert reasons({}) == {None, "flat"}
    assert reasons({"quality.flat_s": 60}) == {None}
