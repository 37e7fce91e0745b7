import json
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pulsetrace import KINDS, Chunk, ChunkError, SettingsError, _state, simulate, to_json
from pulsetrace._update_types import UPDATE_TYPES
from pulsetrace.pipelines import BedPipeline, _channel
from pulsetrace.pipelines._channel_stages.hrv import HrvStage
from pulsetrace.pipelines._clock import pace, sequence, timeline
from tests.pipeline.signals import as_json, bed_signals, chunks, feed, of_type

SIGNALS = bed_signals(100)
PAIRS = [("II:rr", "RESP")]


def by_channel(updates):
    """Each series in its own order, since chunks decide how they interleave."""
    return as_json(sorted(updates, key=lambda update: (update["channel"], update["type"])))


@cache
def unbroken():
    return feed(BedPipeline("b", pairs=PAIRS), chunks(SIGNALS))


@settings(max_examples=6)
@given(st.floats(0.05, 15), st.permutations(list(SIGNALS)))
@example(10.0, list(SIGNALS))
def test_chunk_length_and_order_leave_no_trace(seconds, order):
    pipeline, signals = BedPipeline("b", pairs=PAIRS), {name: SIGNALS[name] for name in order}
    assert by_channel(feed(pipeline, chunks(signals, seconds))) == by_channel(unbroken())


def test_chunks_of_any_length_leave_no_trace_on_a_channel():
    updates = feed(BedPipeline("b"), chunks(SIGNALS, 27.3))
    own, expected = (
        [it for it in run if it["channel"] != "_bed" and "pair" not in it]
        for run in (updates, unbroken())
    )
    assert by_channel(own) == by_channel(expected)


@settings(max_examples=6)
@given(st.integers(1, 299))
def test_a_restored_pipeline_goes_on_as_if_unbroken(cut):
    parts = list(chunks(SIGNALS))
    first, second = BedPipeline("b", pairs=PAIRS), BedPipeline("b")
    updates = feed(first, parts[:cut])
    second.restore(first.save())
    assert as_json(updates + feed(second, parts[cut:])) == as_json(unbroken())


@settings(max_examples=4)
@given(st.integers(5, 95))
def test_no_update_depends_on_samples_after_its_at(second):
    noise = np.random.default_rng(0).normal(0, 5, SIGNALS["II"].size)
    changed = np.where(np.arange(noise.size) < second * 250, SIGNALS["II"], noise)
    updates = feed(BedPipeline("b", pairs=PAIRS), chunks(SIGNALS | {"II": changed}, 1.0))
    before, expected = ([it for it in run if it["at"] < second] for run in (updates, unbroken()))
    assert as_json(before) == as_json(expected)


@pytest.mark.parametrize("only", ["bed_rate", "hrv", "beat", "spectrum", "coherence"])
def test_only_picks_updates_without_changing_them(only):
    picked = feed(BedPipeline("b", pairs=PAIRS, only=only), chunks(SIGNALS))
    assert picked
    assert as_json(picked) == as_json(of_type(unbroken(), only))


@pytest.mark.parametrize("seconds", [0.25, 1.0, 5.0])
def test_the_bed_rate_moves_to_the_pulse_while_the_ecg_is_off(seconds):
    ecg = SIGNALS["II"].copy()
    ecg[40 * 250 : 60 * 250] = 0.0
    updates = feed(BedPipeline("b", only=["bed_rate"]), chunks(SIGNALS | {"II": ecg}, seconds))
    assert [round(it["t"]) for it in updates] == list(range(1, 101))
    assert all(it["bpm"] == pytest.approx(70, abs=5) for it in updates[15:])
    assert {it["source"] for it in updates[45:60]} == {"PLETH"}


def test_the_bed_rate_goes_on_when_the_leading_channel_stops():
    pipeline = BedPipeline("b", only=["bed_rate"])
    feed(pipeline, chunks({"II": SIGNALS["II"][: 20 * 250]}))
    updates = feed(pipeline, chunks({"PLETH": SIGNALS["PLETH"]}))
    assert len(updates) >= 95
    assert updates[-1]["source"] == "PLETH"


def test_the_long_chunks_of_a_channel_that_has_ended_hold_up_no_other():
    pipeline = BedPipeline("b", only="bed_rate")
    feed(pipeline, chunks({"V": SIGNALS["II"][: 60 * 250]}, 60))
    updates = feed(pipeline, chunks(SIGNALS | {"PLETH": SIGNALS["PLETH"][: 95 * 125]}))
    assert round(updates[-1]["t"]) >= 100


def test_a_backlog_with_index_leaves_the_bed_on_its_clock():
    parts = list(chunks(SIGNALS, indexed=True))
    delayed = [it for it in parts[60:180] if it.channel == "PLETH"]
    order = [it for it in parts[:180] if it not in delayed] + delayed + parts[180:]
    updates = feed(BedPipeline("b", only="bed_rate"), order)
    assert [round(it["t"]) for it in updates] == list(range(1, 101))


def test_flush_releases_the_bed_rate_of_a_lone_short_chunk():
    pipeline = BedPipeline("b", only="bed_rate")
    assert feed(pipeline, chunks({"II": SIGNALS["II"][:2500]}, 10)) == []
    assert len(pipeline.flush()) == 10


def test_a_misspelt_type_is_refused():
    with pytest.raises(SettingsError, match="no type 'hvr'; there are rate"):
        BedPipeline("b", only=["hvr"])


def test_every_update_has_the_fields_of_its_typed_dict():
    values = {"tracker.enabled": True, "tracker.details": True, "hrv.method": "kalman"}
    pipeline = BedPipeline("b", settings={"*": values}, alarm_limits={"rate_high": 60})
    signals = SIGNALS | {"ABP": 80 + 40 * SIGNALS["PLETH"]}
    for update in feed(pipeline, chunks(signals, 10)) + unbroken():
        typed = UPDATE_TYPES[update["type"]]
        assert typed.__required_keys__ <= update.keys() <= typed.__annotations__.keys(), update


def test_whole_recordings_of_slow_intervals_and_a_wave_share_their_start():
    pipeline = BedPipeline("b", pairs=[("rr", "RESP")], only=["coherence"])
    breaths, intervals = np.sin(np.arange(680) * np.pi / 8), 1400 + 40 * np.sin(np.arange(121) * 2)
    pipeline.update(Chunk(bed="b", channel="RESP", kind="resp", rate=4, samples=breaths))
    updates = pipeline.update(Chunk(bed="b", channel="rr", kind="rr", samples=intervals))
    assert updates[-1]["coherence"] is not None


def test_a_gap_of_days_is_reported_and_the_rate_returns():
    pipeline, ecg = BedPipeline("b"), SIGNALS["II"][:5000]
    parts = [
        Chunk(bed="b", channel="II", kind="ecg", rate=250, index=index, samples=ecg)
        for index in (0, 5000 + 250 * 200_000)
    ]
    updates = feed(pipeline, parts) + pipeline.flush()
    assert [(it["t"], it["seconds"]) for it in of_type(updates, "gap")] == [(20, 200_000)]
    last = of_type(updates, "rate")[-1]
    assert last["at"] == pytest.approx(200_040, abs=0.01)
    assert last["bpm"] == pytest.approx(70, abs=5)


def test_a_diverged_estimator_restarts_and_says_so(monkeypatch):
    pipeline, parts = BedPipeline("b"), list(chunks({"II": SIGNALS["II"]}))
    feed(pipeline, parts[:30])
    with monkeypatch.context() as patch:
        patch.setattr(HrvStage, "update", lambda *_: 1 / 0)
        assert [it["type"] for it in feed(pipeline, parts[30:31])] == ["reset"]
    after = feed(pipeline, parts[31:])
    truth = simulate.beat_times(100)
    assert all(np.abs(truth - it["t"]).min() < 0.02 for it in of_type(after, "beat"))
    assert of_type(after, "rate")[-1]["bpm"] == pytest.approx(70, abs=5)


@pytest.mark.parametrize("kind", KINDS)
def test_hostile_values_never_show_a_rate_or_put_nan_in_an_update(kind):
    values = [np.nan, np.inf, 1e308, -1e29, 0.0, 1e-300, 7.0]
    samples = np.repeat(values, 8 if kind == "rr" else 2000)
    chunk = Chunk(
        bed="b", channel="c", kind=kind, rate=None if kind == "rr" else 125, samples=samples
    )
    updates = BedPipeline("b").update(chunk)
    assert not of_type(updates, "reset")
    assert all(it["bpm"] is None for it in of_type(updates, "rate"))
    for update in updates:
        json.loads(to_json(update))
        assert all(np.isfinite(it) for it in update.values() if isinstance(it, float)), update


def test_a_chunk_that_contradicts_its_channel_is_refused():
    pipeline = BedPipeline("b")
    feed(pipeline, chunks({"II": SIGNALS["II"][:500]}))
    before = pipeline.save()
    with pytest.raises(ChunkError, match=r"rate: .*250"):
        pipeline.update(Chunk(bed="b", channel="II", kind="ecg", rate=500, samples=np.zeros(9)))
    assert pipeline.save() == before


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"nope.x": 1}, "groups are"),
        ({"heart.x": 1}, "heart has"),
        ({"heart.neonatal": 7}, "boolean"),
    ],
)
def test_a_bad_setting_is_named(values, words):
    with pytest.raises(SettingsError, match=words):
        BedPipeline("b", settings={"II": values})


@pytest.mark.parametrize("other", [{"retired_field": 1}, {"_last_beat": np.zeros(7)}])
def test_state_from_other_estimators_keeps_the_clock_and_warms_up_again(monkeypatch, other):
    parts = list(chunks({"II": SIGNALS["II"]}))
    old, new, export = BedPipeline("b"), BedPipeline("b"), HrvStage._export
    with monkeypatch.context() as patch:
        patch.setattr(HrvStage, "_export", lambda stage: export(stage) | other)
        patch.setattr(_channel, "_layout_of", _channel._layout_of.__wrapped__)  # not the cached one
        feed(old, parts[:50])
        saved = old.save()
    new.restore(saved)
    rates = of_type(feed(new, parts[50:]), "rate")
    assert (rates[0]["reason"], round(rates[0]["at"])) == ("warming_up", 51)
    assert rates[-1]["bpm"] == pytest.approx(70, abs=5)


def test_saved_state_leaves_out_no_attribute(monkeypatch):
    attributes, left_out = _state.attributes, {}

    def checked(holder, constants=()):
        found = attributes(holder, constants)
        left_out[type(holder)] = vars(holder).keys() - found.keys() - set(constants)
        return found

    for module in (_state, pace, sequence, timeline):
        monkeypatch.setattr(module, "attributes", checked)
    pipeline = BedPipeline("b", pairs=PAIRS)
    feed(pipeline, chunks(SIGNALS))
    pipeline.save()
    assert {HrvStage, pace.Pace} <= left_out.keys()
    assert {cls: names for cls, names in left_out.items() if names} == {}
