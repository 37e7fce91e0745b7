import numpy as np
import pytest

from pulsetrace import Chunk, simulate
from pulsetrace.pipelines import BedPipeline
from tests.hrv.signals import column
from tests.support import run_pipeline


def pressures(wave, kind="abp", rate=125, unit="mmHg"):
    return run_pipeline(wave, kind, rate, only=["pressure"], unit=unit)


@pytest.mark.parametrize(
    ("ppv", "bpm", "hz", "rate"), [(0, 70, 0.25, 125), (12, 60, 0.2, 100), (25, 110, 0.3, 500)]
)
def test_arterial_pressures_and_their_variation(ppv, bpm, hz, rate):
    wave = simulate.pressure(
        70, rate, bpm=bpm, breathing_hz=hz, ppv=ppv, systolic=130, diastolic=70
    )
    updates = pressures(wave, rate=rate)
    assert column(updates, "ppv", 40) == pytest.approx(ppv, abs=2)
    for name, truth in (("systolic", 130), ("diastolic", 70), ("mean", wave.mean())):
        assert column(updates, name, 15) == pytest.approx(truth, abs=2.5)
    assert (updates[-1]["unit"], updates[-1]["reason"]) == ("mmHg", None)


def test_intracranial_mean_and_pulse_amplitude():
    wave = simulate.pressure(30, kind="icp", systolic=16, diastolic=11)
    last = pressures(wave, "icp")[-1]
    assert (last["mean"], last["pulse_amplitude"]) == pytest.approx((wave.mean(), 5), abs=0.25)
    assert last["systolic"] is last["ppv"] is last["reason"] is None


def test_an_irregular_rhythm_has_pressures_but_no_variation():
    beats = np.random.default_rng(0).uniform(0.5, 1.1, 120).cumsum()
    last = pressures(simulate.pressure(80, beats=beats))[-1]
    assert last["systolic"] == pytest.approx(120, abs=3)
    assert (last["ppv"], last["reason"]) == (None, "irregular")


@pytest.mark.parametrize("value", [np.nan, 0.0, 300.0])
def test_a_lost_open_or_flushed_line_shows_no_pressure(value):
    wave = simulate.pressure(80)
    wave[125 * 40 : 125 * 50] = value
    updates = pressures(wave)
    assert all(u["mean"] is None and u["reason"] for u in updates[43:50])
    assert np.nanmax(np.abs(column(updates, "systolic") - 120)) < 5
    assert np.nanmax(np.abs(column(updates, "mean", 10) - 95)) < 8
    assert np.isfinite(column(updates, "systolic", 60)).all()


def test_another_unit_and_a_restore_change_only_the_scale():
    wave = simulate.pressure(50)
    pipeline = BedPipeline("bed", only=["pressure"])
    for piece in np.array_split(wave / 7.5, 7):
        chunk = Chunk(bed="bed", channel="abp", kind="abp", rate=125, unit="kPa", samples=piece)
        last = pipeline.update(chunk)[-1]
        saved, pipeline = pipeline.save(), BedPipeline("bed", only=["pressure"])
        pipeline.restore(saved)
    whole = pressures(wave)[-1]
    assert (7.5 * last["mean"], last["ppv"]) == pytest.approx((whole["mean"], whole["ppv"]), 1e-3)
