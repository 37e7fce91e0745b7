import numpy as np
import pytest
from numpy.testing import assert_allclose

from pulsetrace import Chunk, ChunkError, SettingsError, simulate, to_json
from pulsetrace._internal.beds import Bed, complete_spectrum
from pulsetrace.pipelines import BedPipeline
from pulsetrace.spectra import ArModel, _calibration
from pulsetrace.spectra._resample import Resampler
from tests import support
from tests.spectra import oracles

METHODS = ["skagen", "kalman", "smoother", "window", "ici"]


def spectra_of(samples, kind, rate, **options):
    settings = {f"spectrum.{name}": value for name, value in options.items()}
    updates = support.run_pipeline(
        samples, kind, rate, settings=settings, only=["spectrum"], unit="V"
    )
    return [update for update in updates if update["of"] == "signal"]


def power_near(update, hz, width):
    frequencies = np.arange(update["power"].size) * update["df"]
    return update["power"][abs(frequencies - hz) <= width].sum() * update["df"]


def tones(seconds, rate, parts, noise):
    t = np.arange(round(seconds * rate)) / rate
    wave = sum(height * np.sin(2 * np.pi * hz * t) for hz, height in parts)
    return 100 + wave + np.random.default_rng(0).normal(0, noise, t.size)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [0, 0.2])
def test_tones_have_their_true_power_and_frequency(method, noise):
    updates = spectra_of(tones(25, 100, [(7.3, 2), (31, 1)], noise), "signal", 100, method=method)
    for update in updates[12:]:
        assert update["peak_hz"] == pytest.approx(7.3, abs=0.05)
        assert power_near(update, 7.3, 2) == pytest.approx(2, rel=0.1)
        assert power_near(update, 31, 2) == pytest.approx(0.5, rel=0.15)
    assert update["unit"] == "V²/Hz"
    assert (update["power"].size - 1) * update["df"] == 50


@pytest.mark.parametrize(
    ("kind", "rate", "hz"),
    [("eeg", 256, 10.2), ("resp", 25, 0.27), ("signal", 500, 2), ("signal", 0.5, 0.05)],
)
def test_each_kind_shows_its_rhythm(kind, rate, hz):
    last = spectra_of(tones(30 / hz, rate, [(hz, 1)], 0.1), kind, rate)[-1]
    assert last["peak_hz"] == pytest.approx(hz, rel=0.02)
    assert last["power"].sum() * last["df"] == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(("kind", "rate"), [("ecg", 360), ("ppg", 125)])
@pytest.mark.parametrize("bpm", [45, 110])
def test_heart_waves_show_the_fundamental_and_harmonics(kind, rate, bpm):
    beats = simulate.beat_times(40, bpm=bpm, lf_ms=5, hf_ms=5)
    last = spectra_of(getattr(simulate, kind)(beats, 39, rate), kind, rate)[-1]
    for k in (1, 2, 3):
        assert power_near(last, k * bpm / 60, 0.15) > 5 * power_near(
            last, (k + 0.5) * bpm / 60, 0.15
        )


@pytest.mark.parametrize("method", ["smoother", "window", "ici"])
def test_t_names_the_time_that_a_late_estimate_describes(method):
    wave = np.concatenate([tones(30, 100, [(hz, 1)], 0.1) for hz in (1.2, 3.1)])
    updates = spectra_of(wave, "ppg", 100, method=method)
    switch = next(it for it in updates if (it["peak_hz"] or 0) > 2)
    assert switch["at"] - switch["t"] > 4
    assert switch["t"] == pytest.approx(30, abs=1.5)


def test_white_noise_has_its_density():
    updates = spectra_of(np.random.default_rng(0).normal(0, 3, 30_000), "eeg", 500)
    assert_allclose(np.mean([it["power"][4:] for it in updates[5:]], axis=0), 9 / 250, rtol=0.35)


def test_unknown_is_null_with_its_reason():
    wave = tones(80, 50, [(1.5, 1)], 0.05)
    wave[1000:1500], wave[2500:3250], wave[::37] = np.nan, 3.0, np.nan
    updates = spectra_of(wave, "ppg", 50)
    reasons = [updates[second]["reason"] for second in (0, 18, 25, 36, 62, 78)]
    assert reasons == ["warming_up", None, "gap", None, "flat", None]
    assert all((it["power"] is None) == (it["reason"] is not None) for it in updates)


def test_settings_that_are_out_of_range_or_too_costly_are_refused():
    with pytest.raises(SettingsError, match="order"):
        BedPipeline("bed", settings={"*": {"spectrum.order": 500}})
    with pytest.raises(ChunkError, match=r"lower spectrum\.max_hz"):
        spectra_of(np.zeros(10), "signal", 20_000, method="ici")


@pytest.mark.parametrize(("rate", "to_rate"), [(250, 16), (128.7, 2), (4, 4), (25, 24)])
def test_resampling_keeps_time_and_drops_what_would_alias(rate, to_rate):
    t = 3.21 + np.arange(round(200 * rate / to_rate)) / rate
    wave = np.sin(0.7 * np.pi * to_rate * t) + (rate > 2 * to_rate) * np.sin(
        1.4 * np.pi * to_rate * t
    )
    resampler = Resampler(rate, to_rate, start=3.21)
    first, out = resampler.next_index, resampler.update(wave)
    assert out.size > 180
    assert_allclose(out, np.sin(0.7 * np.pi * (first + np.arange(out.size))), atol=0.01)


def test_calibration_kernels_match_numpy():
    x, coefficients = oracles.ar_process(120)
    areas = np.empty(129)
    _calibration.fill_areas(coefficients, _calibration.delay_table(4, 129), 0.0, areas)
    exact = ArModel(2, coefficients, np.zeros((4, 4)), 1.0).binned(1 / 128, 129)
    assert_allclose(areas, exact, rtol=0.01)

    dft, shares = _calibration.welch_tables(24, 129)
    segments = np.lib.stride_tricks.sliding_window_view(x, 24)[::8]
    measured = ((dft.reshape(2, -1, 24) @ segments.T) ** 2).sum(axis=0).mean(axis=1)
    expected = areas.copy()
    for _ in range(8):
        expected *= shares.T @ (measured / (shares @ expected))
    assert _calibration.calibrate(areas, x, dft, shares) == pytest.approx(areas.sum())
    assert_allclose(areas, expected)


@pytest.mark.parametrize(("before", "after"), [(0.17, 0.36), (0.4, 0.08)])
@pytest.mark.parametrize(("adaptive", "least", "most"), [(None, 0, 40), (False, 70, 100)])
def test_the_peak_follows_a_jump(before, after, adaptive, least, most):
    hz = np.repeat([before, after], [400, 200])
    x = np.sin(2 * np.pi * np.cumsum(hz)) + np.random.default_rng(0).normal(0, 0.02, hz.size)
    updates = spectra_of(x, "signal", 1, adaptive=adaptive)
    astray = [u["at"] for u in updates[100:] if abs(u["peak_hz"] - hz[round(u["at"])]) > 0.01]
    assert min(astray) >= 400
    assert least <= max(astray) - 400 < most


@pytest.mark.parametrize("method", ["window", "ici"])
def test_centred_windows_show_a_spectrum_before_they_are_full(method):
    updates = spectra_of(tones(400, 1, [(0.17, 2)], 0.1), "signal", 1, method=method)
    assert {u["reason"] for u in updates[:60]} == {"warming_up"}
    for update in updates[70:]:
        assert update["peak_hz"] == pytest.approx(0.17, abs=0.005)
        assert power_near(update, 0.17, 0.03) == pytest.approx(2, rel=0.15)
    assert (np.diff([u["t"] for u in updates]) >= 0).all()


def test_a_deferred_spectrum_is_that_of_its_own_second_however_late_it_is_read():
    samples = simulate.ppg(simulate.beat_times(90), 90, 50.0)
    chunk = Chunk(bed="b", channel="c", kind="ppg", samples=samples, rate=50.0)
    at_once = Bed("b", only=["spectrum"]).update(chunk)
    deferred = Bed("b", only=["spectrum"], defer_spectra=True).update(chunk)
    assert {it["of"] for it in at_once if it["power"] is not None} == {"signal", "rr"}
    assert all(it["power"] is None for it in deferred)
    assert [to_json(complete_spectrum(it)) for it in deferred] == list(map(to_json, at_once))
