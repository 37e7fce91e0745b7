import numpy as np
import pytest

from pulsetrace import Chunk, simulate, to_json
from pulsetrace.pipelines import BedPipeline


def chunks(name, kind, rate, samples, seconds=1, **fields):
    """(time of arrival, chunk)."""
    size = round(seconds * rate)
    return [
        (
            (n + size) / rate,
            Chunk(bed="b", channel=name, kind=kind, rate=rate, index=n, samples=part, **fields),
        )
        for n in range(0, samples.size, size)
        if np.isfinite(part := samples[n : n + size]).any()
    ]


def pipeline_for(pair):
    settings = {"*": {"spectrum.enabled": False}}
    return BedPipeline("b", pairs=[pair], only=["coherence"], settings=settings)


def run(arrivals, pair=("A", "B"), pipeline=None):
    pipeline = pipeline or pipeline_for(pair)
    ordered = sorted(arrivals, key=lambda arrival: arrival[0])
    return [update for _, chunk in ordered for update in pipeline.update(chunk)]


def known(updates):
    return [update for update in updates if update["reason"] is None]


def at_hz(updates, hz):
    """Coherence and phase of each known update."""
    index = round(hz / known(updates)[0]["df"])
    return np.transpose([(it["coherence"][index], it["phase"][index]) for it in known(updates)])


def tone(seconds, rate, phase=0.0, hz=1.0, start=0.0):
    t = start + np.arange(round(seconds * rate)) / rate
    return np.sin(2 * np.pi * hz * t + phase) + np.random.default_rng(int(rate)).normal(
        0, 0.1, t.size
    )


@pytest.mark.parametrize(("kind", "rates"), [("signal", (10, 47)), ("eeg", (500, 200))])
def test_phase_is_true_across_rates(kind, rates):
    hz = rates[0] / 20
    first, second = tone(60, rates[0], hz=hz), tone(60, rates[1], np.pi / 3, hz=hz)
    updates = run(chunks("A", kind, rates[0], first) + chunks("B", kind, rates[1], second))
    coherence, phase = at_hz(updates, hz)
    assert coherence.min() > 0.95
    assert phase == pytest.approx(np.pi / 3, abs=0.05)
    assert np.diff([it["t"] for it in known(updates)]) == pytest.approx(1, abs=0.7)
    assert {(it["channel"], it["with"]) for it in updates} == {("A", "B")}


def test_device_clocks_line_up_channels_that_start_apart():
    first = chunks("A", "signal", 10, tone(80, 10), 80, time=1000.0)
    second = chunks("B", "signal", 10, tone(80, 10, start=7.23), 80, time=1007.23)
    assert at_hz(run(first + second), 1)[1] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("seconds", "lead"), [(120, 0), (1, 120), (1, -120)])
def test_estimates_do_not_depend_on_who_runs_ahead(seconds, lead):
    def arrivals(seconds, lead):
        first = chunks("A", "signal", 10, tone(240, 10), seconds)
        second = chunks("B", "signal", 25, tone(240, 25), seconds)
        late, early = (second, first) if lead > 0 else (first, second)
        return early + [(t + abs(lead) * (t > 1), chunk) for t, chunk in late]

    expected = [to_json(it) for it in known(run(arrivals(1, 0)))]
    assert len(expected) > 200
    assert [to_json(it) for it in known(run(arrivals(seconds, lead)))] == expected


def test_a_stall_is_told_holds_bounded_memory_and_mends():
    second = tone(700, 25, 0.5)
    second[60 * 25 : 600 * 25] = np.nan
    arrivals = chunks("A", "signal", 10, tone(700, 10)) + chunks("B", "signal", 25, second)
    pipeline, updates, sizes = pipeline_for(("A", "B")), [], []
    for start, end in ((0, 300), (300, 590), (590, 700)):
        updates += run([it for it in arrivals if start < it[0] <= end], pipeline=pipeline)
        sizes.append(len(pipeline.save()))
    assert sizes[1] < 1.02 * sizes[0]
    stalled = [it for it in updates if 80 < it["at"] < 599]
    assert len(stalled) > 500
    assert {(it["reason"], it["coherence"]) for it in stalled} == {("stalled", None)}
    assert not [it for it in known(updates) if 65 < it["t"] < 595]
    assert at_hz(updates[-40:], 1)[1] == pytest.approx([0.5] * 40, abs=0.05)


def test_a_channel_that_never_comes_or_is_flat_is_named_as_the_reason():
    first = chunks("A", "signal", 10, tone(60, 10))
    assert run(first)[-1]["reason"] == "no_channel"
    assert run(first + chunks("B", "signal", 25, np.full(1500, 3.3)))[-1]["reason"] == "flat"


@pytest.mark.parametrize("cut", [0, 20, 45])
def test_a_restored_pair_goes_on_as_before(cut):
    arrivals = chunks("A", "signal", 10, tone(60, 10))
    arrivals += [(t + 10, it) for t, it in chunks("B", "signal", 25, tone(60, 25))]
    before, after = pipeline_for(("A", "B")), pipeline_for(("A", "B"))
    updates = run([it for it in arrivals if it[0] <= cut + 5], pipeline=before)
    after.restore(before.save())
    updates += run([it for it in arrivals if it[0] > cut + 5], pipeline=after)
    assert list(map(to_json, updates)) == list(map(to_json, run(arrivals)))


@pytest.mark.parametrize("side", ["RR", "II:rr"])
def test_rr_follows_breathing(side):
    beats = simulate.beat_times(200, lf_ms=50, hf_ms=20)
    arrivals = chunks("RESP", "resp", 25, simulate.breathing(200))
    if side == "RR":
        intervals = 1000 * np.diff(beats, prepend=0)
        arrivals += [
            (t, Chunk(bed="b", channel="RR", kind="rr", samples=[ms]))
            for t, ms in zip(beats, intervals, strict=True)
        ]
    else:
        arrivals += chunks("II", "ecg", 250, simulate.ecg(beats, 200))
    updates = run(arrivals, (side, "RESP"))
    coherence, phase = at_hz(updates, 0.25)
    assert coherence.size > 100
    assert {it["reason"] for it in updates} == {"warming_up", None}
    assert coherence.min() > 0.9
    assert np.median(at_hz(updates, 0.1)[0]) < 0.3
    # An interval is shortest at the top of a breath, and is placed at the beat that ends it.
    assert np.median(phase) % (2 * np.pi) == pytest.approx(np.pi * (1 + 0.5 * 60 / 70), abs=0.15)


def test_icp_follows_abp_by_its_transit_time():
    beats = simulate.beat_times(90, bpm=75)
    arterial, cranial = (
        simulate.pressure(90, rate, kind=kind, beats=beats)
        for kind, rate in (("abp", 125), ("icp", 100))
    )
    updates = run(chunks("A", "abp", 125, arterial) + chunks("B", "icp", 100, cranial))
    coherence, phase = at_hz(updates, 1.25)
    spectra = [np.fft.rfft(wave)[round(1.25 * 90)] for wave in (arterial, cranial)]
    assert coherence.min() > 0.95
    assert np.median(phase) == pytest.approx(np.angle(spectra[1] / spectra[0]), abs=0.05)
