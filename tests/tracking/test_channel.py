import numpy as np
import pytest
import wfdb

from benchmarks.accuracy.reference import Reference, is_right
from pulsetrace import SettingsError, simulate
from pulsetrace._updates import to_json
from pulsetrace.beats import DetectorSettings, EcgDetector
from pulsetrace.pipelines._channel_stages.tracker import ChannelTracker, TrackerOptions
from pulsetrace.pipelines._tick import Source, Tick
from tests.support import run_pipeline

TREMOR = {"tracker.enabled": True, "tracker.min_hz": 3, "tracker.max_hz": 12}


def each_second(x, kind, rate, *, neonatal=False, **options):
    """hz, confidence and next_beat in the rows."""
    tracker = ChannelTracker(Source(kind, rate, None), TrackerOptions(**options), neonatal=neonatal)
    seconds = x[: x.size // rate * rate].reshape(-1, rate)
    ticks = [Tick(n, n + 1 - 1 / rate, samples, None) for n, samples in enumerate(seconds)]
    detector, rows = EcgDetector(rate, DetectorSettings(neonatal=neonatal)), []
    for tick in ticks:
        if kind == "ecg":
            detector.update(tick.samples)
        tracked = tracker.update(tick, candidates=detector.candidates)
        rows.append((tracked.hz, tracked.confidence, tracked.next_beat))
    return np.array(rows, float).T


def tone(hz, seconds, rate):
    t = np.arange(round(seconds * rate)) / rate
    return 3 * np.cos(2 * np.pi * hz * t) + np.random.default_rng(0).normal(0, 0.5, t.size)


def updates_of(kind_of_update, x, kind, rate, settings):
    updates = run_pipeline(x, kind, rate, settings=settings, only=[kind_of_update])
    return [update for update in updates if update["type"] == kind_of_update]


@pytest.mark.parametrize("method", ["fast", "optimal", "mpf"])
def test_tremor_reaches_the_updates_by_each_method(method):
    settings = TREMOR | {"tracker.method": method, "tracker.harmonics": 2}
    rates = updates_of("rate", tone(5.5, 12, 200), "signal", 200, settings)
    assert len(rates) == 12
    assert rates[-1]["tracked_hz"] == pytest.approx(5.5, rel=0.02)
    assert (rates[-1]["bpm"], rates[-1]["reason"]) == (None, None)


def test_a_rhythm_slower_than_the_ticks_is_published_each_second():
    settings = {"tracker.enabled": True, "tracker.max_hz": 0.12, "tracker.harmonics": 2}
    rates = updates_of("rate", tone(0.05, 600, 4), "signal", 4, settings)
    assert rates[0]["reason"] == "warming_up"
    np.testing.assert_allclose([rate["tracked_hz"] for rate in rates[300:]], 0.05, rtol=0.1)


@pytest.mark.parametrize(
    ("x", "rate", "reasons"),
    [
        (np.zeros(1000), 100, {"flat", "no_signal"}),
        (np.random.default_rng(0).normal(size=1000), 100, {"no_rhythm"}),
        (tone(1, 10, 5), 5, {"rate_too_low"}),
    ],
)
def test_what_is_not_known_has_a_reason(x, rate, reasons):
    last = updates_of("rate", x, "signal", rate, TREMOR)[-1]
    assert last["reason"] in reasons
    assert last["tracked_hz"] is None


def test_details_give_amplitudes_fit_and_path():
    settings = TREMOR | {"tracker.details": True, "tracker.lag_s": 3}
    last = updates_of("harmonics", tone(5.5, 12, 200), "signal", 200, settings)[-1]
    np.testing.assert_allclose(last["amplitudes"], [3, 0, 0, 0, 0], atol=0.4)
    assert (last["fitted"].size, last["path_hz"].size) == (last["rate"], 3 * last["rate"])
    assert np.median(last["path_hz"]) == pytest.approx(5.5, rel=0.02)
    assert b"NaN" not in to_json(last)
    assert not updates_of("harmonics", tone(5.5, 3, 200), "signal", 200, TREMOR)


def test_the_waveform_option_gives_a_pressures_harmonics_in_its_unit():
    x = 90 + 5 * tone(1.2, 40, 125) + 2 * tone(2.4, 40, 125)
    settings = {"tracker.details": True, "tracker.waveform": True}
    last = updates_of("harmonics", x, "abp", 125, settings)[-1]
    np.testing.assert_allclose(last["amplitudes"], [15, 6, 0, 0], atol=1.5)


@pytest.mark.parametrize("kind", ["ecg", "ppg"])
def test_a_newborns_300_bpm(kind):
    x = getattr(simulate, kind)(np.arange(0.2, 30, 0.2), 30, 250)
    assert each_second(x, kind, 250, neonatal=True)[0, -8:].mean() == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("bpm", [50, 80, 150])
def test_the_next_beat_is_foreseen(bpm):
    beats = np.arange(0.5, 45, 60 / bpm)
    next_beat = each_second(simulate.ecg(beats, 40, 250), "ecg", 250)[2, 10:]
    assert (next_beat >= np.arange(11, 41) - 1 / 250).all()
    assert np.percentile(np.abs(next_beat[:, None] - beats).min(1), 80) < 0.07


@pytest.mark.parametrize(
    "options",
    [{"particles": 5000}, {"method": "optimal", "particles": 500}, {"min_hz": 3, "max_hz": 2}],
)
def test_costly_or_senseless_options_are_refused(options):
    with pytest.raises(SettingsError, match=list(options)[-1]):
        TrackerOptions(**options)


@pytest.mark.parametrize(
    ("record", "channel", "kind", "least"),
    [
        ("mitdb/101", "MLII", "ecg", 99),
        ("mitdb/102", "V5", "ecg", 99),  # paced
        ("mitdb/119", "MLII", "ecg", 95),  # bigeminy
        ("mitdb/208", "MLII", "ecg", 92),  # runs of wide beats
        ("noise/209_em00", "MLII", "ecg", 90),
        ("noise/112_ma06", "MLII", "ecg", 88),
        ("bidmc/bidmc09", "PLETH", "ppg", 98),
        ("bidmc/bidmc09", "ABP", "abp", 98),
    ],
)
def test_accuracy_on_real_records(recordings, record, channel, kind, least):
    """The share of 8 s windows within 5 bpm or 10 % of the reference beats' rate."""
    x, header = wfdb.rdsamp(str(recordings / record), channel_names=[channel])
    ends, truth = Reference.of(recordings / f"{record}.hea").windows()
    hz = each_second(x[:, 0], kind, round(header["fs"]))[0]
    tracked = np.array([60 * hz[end - 8 : end].mean() for end in ends.astype(int)])
    assert 100 * is_right(tracked, truth).mean() >= least


def test_an_ecgs_tracker_follows_doubtful_beats_among_false_candidates():
    tracker = ChannelTracker(Source("ecg", 250, None), TrackerOptions())
    random = np.random.default_rng(0)
    waves = [(t, 0.4) for t in np.arange(0.5, 41, 0.75)]
    waves += [(t, 0.1) for t in random.uniform(0, 41, 40)]
    ticks = (Tick(n, n + 0.996, np.zeros(250)) for n in range(40))
    hz = [tracker.update(tick, candidates=waves).hz for tick in ticks]
    assert np.mean(hz[10:]) == pytest.approx(1 / 0.75, rel=0.03)


def test_an_ecgs_details_show_its_beats_on_time_and_nothing_in_a_gap():
    beats = np.arange(0.5, 25, 0.8)
    x = simulate.ecg(beats, 25, 250)
    x[20 * 250 : 22 * 250] = np.nan
    updates = updates_of("harmonics", x, "ecg", 250, {"tracker.details": True})
    for it in updates[10:20]:
        peak = it["t"] - it["fitted"][::-1].argmax() / it["rate"]
        assert np.abs(beats - peak).min() < 0.06
    assert (updates[21]["fitted"], updates[21]["reason"]) == (None, "gap")
