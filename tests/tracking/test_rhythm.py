import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from benchmarks.papers.particle_filters import harmonic_signal
from pulsetrace import SettingsError
from pulsetrace.tracking import RhythmTracker, TrackerSettings

# Each wave's delay, height and width. Delays and widths of slow waves shrink with the interval.
SHAPES = {
    "plain": ("ecg", [(0, 1, 0.012)], [(-0.16, 0.15, 0.022), (0.27, 0.3, 0.05)]),
    "inverted": ("ecg", [(0, -1, 0.012)], [(0.27, -0.3, 0.05)]),
    "tall T": ("ecg", [(0, 1, 0.012)], [(0.27, 1.2, 0.05)]),
    "wide": ("ecg", [(0, 1, 0.03), (0.07, -0.3, 0.03)], [(0.3, -0.5, 0.05)]),
    "paced": ("ecg", [(-0.05, 3, 0.002), (0, -1, 0.03)], [(0.3, 0.4, 0.05)]),
    "dicrotic": ("ppg", [], [(0, 1, 0.09), (0.3, 0.5, 0.1)]),
    "inverted pulse": ("ppg", [], [(0, -1, 0.09), (0.25, -0.5, 0.13)]),
}


def heart(shape, bpm, seconds=30, rate=250):
    _, fast, slow = SHAPES[shape]
    random, t = np.random.default_rng(0), np.arange(round(seconds * rate)) / rate
    cycle = 60 / bpm
    since = (t - 0.3 + cycle / 3) % cycle - cycle / 3 + cycle * np.arange(-1, 2)[:, None]
    stretch = np.sqrt(min(cycle, 1.3))
    x = random.normal(0, 0.015, t.size)
    for delay, height, width in fast + [(d * stretch, h, w * stretch) for d, h, w in slow]:
        x += height * np.exp(-0.5 * ((since - delay) / width) ** 2).sum(0)
    return x


def last_bpm(kind, x, rate=250):
    tracker = RhythmTracker(kind, rate)
    return 60 * tracker.update(x).hz[-round(8 * tracker.track_rate) :].mean()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("bpm", [25, 40, 75, 140, 200, 250])
def test_every_heart_rate_and_shape(shape, bpm):
    assert last_bpm(SHAPES[shape][0], heart(shape, bpm)) == pytest.approx(bpm, rel=0.05)


@pytest.mark.parametrize(
    ("shape", "rate"),
    [("plain", 50), ("plain", 100), ("plain", 129.7), ("paced", 2000), ("dicrotic", 10)],
)
def test_any_sampling_rate(shape, rate):
    x = heart(shape, 90, rate=rate)
    assert last_bpm(SHAPES[shape][0], x, rate) == pytest.approx(90, rel=0.03)


@pytest.mark.parametrize("hz", [0.3, 50, 60])
def test_wander_and_mains_as_large_as_the_qrs(hz):
    x = heart("plain", 72) + np.sin(2 * np.pi * hz * np.arange(7500) / 250)
    assert last_bpm("ecg", x) == pytest.approx(72, rel=0.03)


@pytest.mark.parametrize(("hz", "rate"), [(0.05, 2), (0.05, 200), (6.0, 100), (9.0, 4000)])
def test_gastric_rhythm_and_tremor_on_a_drifting_offset(hz, rate):
    size = round(60 / hz * rate)
    y = harmonic_signal(np.full(size, hz), rate, np.array([2, 0.8]), np.random.default_rng(0), 5)
    tracker = RhythmTracker(
        "signal", rate, TrackerSettings(min_hz=hz / 2.5, max_hz=2 * hz, harmonics=2)
    )
    track = tracker.update(y + np.linspace(1000, 1030, size))
    late = slice(track.hz.size // 2, None)
    assert track.hz[late].mean() == pytest.approx(hz, rel=0.01)
    np.testing.assert_allclose(track.amplitudes[late].mean(0), [2, 0.8], rtol=0.15)
    assert track.confidence[-1] > 0.8


def make(kind):
    settings = TrackerSettings(min_hz=0.5, max_hz=3, particles=48) if kind == "signal" else None
    return RhythmTracker(kind, 250, settings)


each_front_end = pytest.mark.parametrize("kind", ["ecg", "ppg", "signal"])


def sample_of(kind, seconds):
    return heart("plain" if kind == "ecg" else "dicrotic", 80, seconds)


@each_front_end
@pytest.mark.parametrize("colour", [0, 0.98])
def test_no_confidence_in_noise(kind, colour):
    x = signal.lfilter([1], [1, -colour], np.random.default_rng(0).normal(size=250 * 120))
    confidence = make(kind).update(x).confidence
    assert np.median(confidence) < 0.15
    assert np.mean(confidence > 0.6) < 0.01


@each_front_end
@pytest.mark.parametrize("level", [0.0, 3.7, 1e30, np.nan])
def test_a_flat_line_is_no_signal(kind, level):
    track = make(kind).update(np.full(2500, level))
    assert track.missing.all()
    assert not track.confidence.any()


@each_front_end
@pytest.mark.parametrize(
    "bad", [[1e30], [np.inf], [np.nan] * 900, [5.0] * 2500, [1e30, -1e30] * 500]
)
def test_lock_returns_after_bad_samples(kind, bad):
    after = sample_of(kind, 30 if kind == "signal" else 10)
    track = make(kind).update(np.r_[sample_of(kind, 10), bad, after])
    assert np.isfinite(track.fitted).all()
    assert 60 * track.hz[-40:].mean() == pytest.approx(80, rel=0.05)
    assert track.confidence[-1] > 0.5


@each_front_end
@given(cuts=st.lists(st.integers(0, 1500), max_size=4), power=st.integers(-40, 40))
def test_chunks_scale_and_restoring_leave_no_trace(kind, cuts, power):
    x = sample_of(kind, 6)
    x[700:720] = np.nan
    parts, saved = [], make(kind).save()
    for piece in np.split(x * 2.0**power, sorted(cuts)):
        tracker = make(kind)
        tracker.restore(saved)
        parts.append(tracker.update(piece).hz)
        saved = tracker.save()
    np.testing.assert_allclose(np.concatenate(parts), make(kind).update(x).hz, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "rate", "cause"), [("rr", 250, "kind"), ("signal", 250, "range"), ("ecg", 5, "rate")]
)
def test_what_cannot_be_tracked_is_refused(kind, rate, cause):
    with pytest.raises(SettingsError, match=cause):
        RhythmTracker(kind, rate)
