"""Beat classes, and fast wide rhythms."""

import numpy as np
import pytest

from pulsetrace.beats import EcgDetector
from pulsetrace.beats._ecg import candidates, network
from pulsetrace.beats._ecg.network_inputs import AFTER, BEFORE, network_inputs
from pulsetrace.beats._ecg.shapes import dominant_slope
from pulsetrace.beats._slope import LENGTH, PADDING
from pulsetrace.simulate._arrhythmia import Episode, arrhythmia
from tests.beats.signals import RATE, Run, ecg, near, noise, steady
from tests.support import run_pipeline

WIDE = {"qrs_s": 0.035, "t_wave": -0.5, "p_waves": (), "noise": 0}
PACED = {"qrs_s": 0.028, "t_wave": -0.4, "spike": 3.0, "p_waves": ()}


def labels(beats, start=0.0, end=np.inf):
    return [beat.label for beat in beats if start < beat.t < end]


def dominant_beat(detector):
    return np.cumsum(dominant_slope(detector._lead["shapes"]))


@pytest.mark.parametrize(("rate", "scale"), [(125, 1), (130, -1e3), (360, 1e-3), (1000, -1)])
def test_ectopic_beats_are_ventricular_at_any_rate_scale_and_polarity(rate, scale):
    lead, _ = arrhythmia([Episode("ectopy", 30)], rate)
    beats = EcgDetector(rate).classify(scale * lead)
    assert labels(beats)[4:32] == ["normal", "normal", "normal", "ventricular"] * 7
    for beat in beats[4:]:
        wide = beat.label == "ventricular"
        assert (beat.p_ventricular > 0.9, beat.width > 0.12) == (wide, wide)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("size", [-0.6, -3, 2])
def test_bigeminy_is_classed_whichever_beat_comes_first(size, first):
    normal = steady(40, 40, 0.5 + first)
    early = normal + 0.5 - 1.5 * first
    beats = EcgDetector(RATE).classify(ecg(normal, 40) + size * ecg(early, 40, **WIDE))
    late = [beat for beat in beats if beat.t > 10]
    assert len(late) >= 38
    for beat in late:
        assert beat.label == ("normal" if np.abs(normal - beat.t).min() < 0.1 else "ventricular")


@pytest.mark.parametrize("size", [-0.5, 1.5, -3])
@pytest.mark.parametrize("bpm", [105, 150, 200, 250])
def test_a_sudden_ventricular_tachycardia_is_counted_and_classed(bpm, size):
    run_beats = steady(bpm, 30, 15)
    run = Run(ecg(steady(70, 14.6), 30) + size * ecg(run_beats, 30, **WIDE))
    found = labels(run.beats, 14.9, run_beats[20] + 0.1)
    assert set(found) == {"ventricular"}
    # At 250 the waves merge, and the mark may move from a peak to a trough.
    assert len(found) in ((21,) if bpm < 250 else (19, 20, 21))
    assert near(run.bpm[21:], bpm).all()


def test_a_long_tachycardia_is_not_learnt_as_normal():
    normal = np.r_[steady(70, 14.6), steady(70, 200, 181)]
    beats = EcgDetector(RATE).classify(ecg(normal, 200) - ecg(steady(130, 180, 15), 200, **WIDE))
    assert set(labels(beats, 15, 180)) == {"ventricular"}
    assert set(labels(beats, 180.5)) == {"normal"}


@pytest.mark.parametrize(
    ("intervals", "qrs_s", "t_wave"), [((0.56, 0.56), 0.018, -0.3), ((0.5, 0.62), 0.026, -0.4)]
)
def test_a_slow_tachycardia_is_not_learnt_as_normal(intervals, qrs_s, t_wave):
    run = 40.3 + np.cumsum(np.tile(intervals, 106))
    lead = ecg(steady(70, 40), 160) + ecg(run, 160, **WIDE | {"qrs_s": qrs_s, "t_wave": t_wave})
    assert set(labels(EcgDetector(RATE).classify(lead), 41)) == {"ventricular"}


def test_a_tachycardia_of_two_shapes_does_not_change_the_dominant_beat():
    run = steady(110, 100, 60.4)
    lead = ecg(steady(70, 60), 100) - ecg(run[::2], 100, **WIDE)
    lead += ecg(run[1::2], 100, **WIDE | {"qrs_s": 0.018, "t_wave": -0.3})
    detector = EcgDetector(RATE)
    detector.classify(lead[: 60 * RATE])
    before = dominant_beat(detector)
    detector.classify(lead[60 * RATE :])
    assert np.abs(dominant_beat(detector) - before).max() < 0.1


def test_a_new_shape_that_keeps_a_fast_rate_becomes_the_dominant_beat():
    beats = steady(107, 240)
    lead = ecg(beats[:70], 240) - ecg(beats[70:], 240, qrs_s=0.018, t_wave=-0.3, noise=0)
    assert set(labels(EcgDetector(RATE).classify(lead), 220)) == {"normal"}


def test_the_dominant_beat_and_the_classes_do_not_depend_on_the_start():
    # The first beat of the new shape may be marked on its small R wave.
    blocked = np.r_[steady(65, 110, 20.8), steady(125, 130, 110.4)]
    lead = ecg(steady(65, 20), 130) - 1.5 * ecg(blocked, 130, qrs_s=0.02, t_wave=-0.3)
    lead += 0.1 * ecg(blocked - 0.04, 130, t_wave=0, p_waves=())
    for start in (0, 30, 60, 125):
        detector = EcgDetector(RATE)
        beats = detector.classify(lead[start:])
        assert np.mean([it.p_ventricular for it in beats[-30:]]) < 0.03
        assert abs(dominant_beat(detector).argmin() - BEFORE) <= 1


def test_the_dominant_beat_follows_its_main_peak_and_the_marks_stay():
    beats, fade = steady(70, 120), np.linspace(0, 1, 120 * RATE)
    s_waves = ecg(beats + 0.05, 120, t_wave=0, p_waves=(), noise=0)
    detector = EcgDetector(RATE)
    found = detector.classify((1 - 0.7 * fade) * ecg(beats, 120) - 1.8 * fade * s_waves)
    assert abs(dominant_beat(detector).argmin() - BEFORE) <= 1
    assert [it.t for it in found] == pytest.approx(beats[: len(found)], abs=0.01)
    assert not any(it.displaced for it in found)


@pytest.mark.parametrize("bpm", [180, 240])
def test_flutter_gives_ventricular_beats_at_its_rate(bpm):
    t = np.arange(30 * RATE) / RATE - 15
    run = Run(ecg(steady(70, 14.8), 30) + 0.7 * np.sin(2 * np.pi * bpm / 60 * t) * (t > 0))
    assert set(labels(run.beats, 16)) == {"ventricular"}
    assert near(run.bpm[22:], bpm).all()


@pytest.mark.parametrize(
    ("shape", "bpm", "label"),
    [
        ({"qrs_s": 0.024, "t_wave": -0.4}, 110, "normal"),  # bundle-branch block
        ({"t_wave": 1.3}, 110, "normal"),
        ({}, 190, "normal"),
        (PACED, 70, "paced"),
    ],
)
def test_the_patients_own_beat_is_not_ventricular(shape, bpm, label):
    beats = EcgDetector(RATE).classify(ecg(steady(bpm, 30), 30, **shape))
    assert set(labels(beats, 5)) == {label}


def test_a_new_shape_at_an_ordinary_rate_becomes_the_dominant_beat():
    lead = ecg(steady(70, 40), 120) - ecg(steady(70, 120, 40.8), 120, **WIDE)
    assert "ventricular" not in labels(EcgDetector(RATE).classify(lead), 100)


def test_the_patients_own_wide_beat_is_known_again_at_speed_after_another_rhythm():
    own = np.r_[steady(70, 200), steady(140, 310, 290.5)]
    lead = ecg(own, 310, qrs_s=0.026, t_wave=-0.4) - ecg(steady(60, 290, 201), 310, **WIDE)
    beats = EcgDetector(RATE).classify(lead)
    assert "ventricular" not in labels(beats, 280, 290)  # the other shape has become dominant
    assert len(labels(beats, 294)) > 30
    assert "ventricular" not in labels(beats, 294)


def test_a_slow_spell_of_a_wide_shape_does_not_hide_its_tachycardia():
    normal = np.r_[steady(70, 200), steady(70, 300, 261)]
    wide = np.r_[steady(70, 260, 200.8), steady(160, 320, 300.2)]
    beats = EcgDetector(RATE).classify(ecg(normal, 320) - ecg(wide, 320, **WIDE))
    assert set(labels(beats, 300)) == {"ventricular"}


def test_an_interpolated_beat_is_found():
    normal, between = steady(55, 30), np.array([14.03, 22.77])
    lead = ecg(normal, 30) - 1.2 * ecg(between, 30, **WIDE | {"qrs_s": 0.018, "t_wave": -0.2})
    beats = EcgDetector(RATE).classify(lead)
    assert [it.t for it in beats if it.label == "ventricular"] == pytest.approx(between, abs=0.05)


def test_an_early_narrow_beat_is_supraventricular_unless_the_rhythm_is_irregular():
    intervals = np.full(40, 0.8)
    intervals[[20, 30]] = 0.55
    found = labels(EcgDetector(RATE).classify(ecg(np.cumsum(intervals), 32)))
    assert [n for n, label in enumerate(found) if label != "normal"] == [20, 30]
    assert found[20] == "supraventricular"
    lead, _ = arrhythmia([Episode("atrial_fibrillation", 60, 100)])
    assert set(labels(EcgDetector(RATE).classify(lead), 15)) == {"normal"}


@pytest.mark.parametrize("colour", [1, (0.5, 8), (2, 6)], ids=str)
def test_noise_is_not_called_ventricular(colour):
    lead = ecg(steady(72, 80), 80)
    lead[20 * RATE :] += 0.4 * noise(colour, 60)
    found = labels(EcgDetector(RATE).classify(lead), 20)
    assert len(found) > 50
    assert found.count("ventricular") <= 1


def test_escape_beats_end_a_pause():
    escapes = np.array([25.0, 28.0, 33.5])
    beats = EcgDetector(RATE).classify(ecg(steady(70, 20), 38) - ecg(escapes, 38, **WIDE))
    assert [beat.t for beat in beats if beat.t > 21] == pytest.approx(escapes, abs=0.05)


def test_spikes_that_do_not_capture_are_a_pause():
    lead = ecg(steady(70, 20), 35, **PACED)
    lost = steady(70, 35)[23:]
    lead += ecg(lost, 35, **PACED) - ecg(lost, 35, **PACED | {"spike": 0})
    run = Run(lead)
    assert labels(run.beats, 20) == []
    assert np.isnan(run.bpm[24:]).all()
    assert run.pause[-1] > 14


@pytest.mark.parametrize("qrs_s", [0.012, 0.026])
def test_p_waves_alone_are_a_pause_when_the_ventricles_stopped_under_artefact(qrs_s):
    lead = ecg(steady(75, 25), 55, qrs_s=qrs_s, p_waves=steady(75, 55, 0.34))
    lead[20 * RATE : 35 * RATE] += noise((0.5, 8), 15)
    run = Run(lead)
    assert labels(run.beats, 36) == []
    assert run.seen("reason", 47) == {"no_beats"}


@pytest.mark.parametrize("size", [-0.6, 1.5])
def test_a_steady_rhythm_spares_the_network_and_still_shows_an_ectopic_beat(size, monkeypatch):
    runs = []
    monkeypatch.setattr(
        candidates, "run_network", lambda *inputs: runs.append(1) or network.run_network(*inputs)
    )
    normal, early = steady(60, 60), np.array([23.05, 37.05, 44.05])
    normal = normal[np.abs(normal[:, None] - early - 0.45).min(axis=1) > 0.1]
    beats = EcgDetector(RATE).classify(ecg(normal, 60) + size * ecg(early, 60, **WIDE))
    assert [it.t for it in beats if it.label == "ventricular"] == pytest.approx(early, abs=0.05)
    assert len(beats) == normal.size + early.size
    assert len(runs) < 30


def test_beat_updates_carry_the_class():
    lead, pulse = arrhythmia([Episode("ectopy", 20)])

    def classes(*source):
        return {update["class"] for update in run_pipeline(*source, only=["beat"])}

    assert classes(lead, "ecg", RATE) == {"normal", "ventricular"}
    assert classes(pulse, "ppg", RATE) == classes([800] * 9, "rr") == {"unknown"}


def test_the_network_equals_plain_convolutions():
    rng = np.random.default_rng(0)
    slope, dominant = rng.normal(size=LENGTH + PADDING), rng.normal(size=BEFORE + AFTER + 1)
    x = network_inputs(slope, dominant)
    for n, (weights, biases) in enumerate(zip(*network.layers(), strict=True)):
        taps, inputs, _, stride, dilation = network.PLAN[n]
        reach = (taps - 1) * dilation + 1
        padded = np.pad(x.clip(0) if n else x, (((reach - stride) // 2,) * 2, (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, reach, axis=0)
        y = np.einsum(
            "nit,tio->no", windows[::stride, :, ::dilation], weights.reshape(taps, inputs, -1)
        )
        x = y + biases + (x if taps == network.RESIDUAL_TAPS else 0)
    logits = x[:, : network.OUTPUTS]
    found = np.log(network.run_network(slope, dominant))
    assert found == pytest.approx(logits - logits[:, :1], abs=1e-3)
