from copy import deepcopy

import numpy as np
import orjson

from pulsetrace import Chunk
from pulsetrace._internal import StampedChunk
from pulsetrace.pipelines._channel_stages.hrv import HrvStage
from pulsetrace_service._runtime import EngineSettings, Interest
from pulsetrace_service._runtime import hosted_bed as hosted_bed_module
from pulsetrace_service._runtime.blocks import unpack_samples
from pulsetrace_service._runtime.entries import CommandEntry, chunk_entries, decode
from pulsetrace_service._runtime.hosted_bed import HostedBed
from pulsetrace_service._runtime.records import BedRecord
from pulsetrace_service._runtime.rpc import Call
from pulsetrace_service._runtime.timers import Timers
from tests.engine.beds import chunks, signal

SETTINGS = EngineSettings()


def watched_bed(saved=None):
    hosted = HostedBed(BedRecord(1, "a"), SETTINGS, saved)
    hosted.watch(frozenset([Interest(None, None)]))
    return hosted


def apply(hosted, entry):
    return [orjson.loads(it.json) for it in hosted.apply(entry, hosted.seq + 1)]


def command(hosted, do, **fields):
    return apply(hosted, CommandEntry("a", {"do": do, **fields}))


def feed(hosted, sent):
    stamped = map(StampedChunk.of, sent)
    entries = [entry for chunk in stamped for entry, _ in chunk_entries(chunk, SETTINGS)]
    return [update for entry in entries for update in apply(hosted, decode(entry))]


def latest(hosted):
    return {it[:4]: orjson.loads(it.json) for it in hosted.latest.messages(None)}


def test_a_bed_goes_on_from_its_checkpoint_as_if_unbroken():
    sent, first = chunks("a", 70, kinds=("ecg", "ppg")), watched_bed()
    feed(first, sent[:75])
    second = watched_bed(first.checkpoint(first.seq)[1])
    assert latest(second) == latest(first)
    assert feed(second, sent[75:]) == feed(first, sent[75:])
    assert second.buffer.take() == first.buffer.take()


def test_state_that_cannot_be_restored_costs_only_a_warm_up():
    sent, first = chunks("a", 40), watched_bed()
    command(first, "configure", alarm_limits={"rate_high": 99})
    feed(first, sent[:20])
    second = watched_bed(first.checkpoint(first.seq)[1]._replace(state=b"from another release"))
    assert second.bed.describe() == first.bed.describe()
    rates = [it for it in feed(second, sent[20:]) if it["type"] == "rate"]
    assert (int(rates[0]["t"]), rates[0]["reason"]) == (20, "warming_up")
    assert 60 < rates[-1]["bpm"] < 80


def test_a_fault_in_an_estimator_resets_its_channel_and_keeps_the_samples(monkeypatch):
    sent, hosted = chunks("a", 30), watched_bed()
    feed(hosted, sent[:10])
    with monkeypatch.context() as patch:
        patch.setattr(HrvStage, "update", lambda *_: [][0])
        (reset,) = feed(hosted, sent[10:11])
    assert (reset["type"], reset["reason"], reset["t"]) == ("reset", "failed", 11.0)
    assert [it for it in feed(hosted, sent[11:]) if it["type"] == "rate"][-1]["bpm"] > 60
    (block,) = [it for it in hosted.buffer.take() if it.head.type == "wave"]
    np.testing.assert_array_equal(unpack_samples(block.data), signal("ecg", 30))


def test_a_fault_in_an_estimator_keeps_the_held_chunks_that_were_released_with_it(monkeypatch):
    sent, hosted = chunks("a", 12), watched_bed()
    feed(hosted, [*sent[:10], sent[11]])
    monkeypatch.setattr(HrvStage, "update", lambda *_: [][0])
    feed(hosted, sent[10:11])
    (block,) = [it for it in hosted.buffer.take() if it.head.type == "wave"]
    np.testing.assert_array_equal(unpack_samples(block.data), signal("ecg", 12))


def test_a_viewer_who_joins_sees_the_peak_that_came_just_before():
    def send(samples):
        chunk = Chunk(bed="a", channel="c", kind="signal", rate=20_000, samples=samples)
        return [it["samples"] for it in feed(hosted, [chunk]) if it["type"] == "wave"]

    hosted, samples = watched_bed(), np.zeros(2000)
    samples[1900] = 5.0  # in a group of 157 that the next chunk completes
    for _ in range(2):
        hosted.watch(frozenset())
        assert send(samples) == []
        hosted.watch(frozenset([Interest(None, frozenset({"wave"}))]))
        assert max(send(np.zeros(20 * 157 - 2000))[0]) == 5.0


def test_spectra_that_nobody_reads_or_stores_are_not_serialised(monkeypatch):
    serialised = []
    monkeypatch.setattr(hosted_bed_module, "to_json", lambda it: serialised.append(it) or b"{}")
    assert feed(HostedBed(BedRecord(1, "a"), SETTINGS), chunks("a", 20)) == []
    assert sum(it["type"] == "rate" for it in serialised) == 20
    assert 4 <= sum(it.get("of") == "signal" for it in serialised) <= 5


def test_channels_sent_as_one_long_chunk_each_start_together():
    hosted = watched_bed()
    feed(hosted, chunks("a", 130, kinds=("ecg", "ppg"), each_s=130))
    sources = hosted.bed.describe()["sources"]
    assert [(it["offset"], it["t"]) for it in sources.values()] == [(0, 130), (0, 130)]


def test_timers_fall_due_once_and_allow_for_long_chunks():
    timers = Timers(SETTINGS, 0.0)
    timers.expect_more("ecg", 1.0, 0.0)
    timers.expect_more("slow", 20.0, 0.0)
    timers.heard(0.0, waiting=True, catching_up=False)
    assert timers.due(1.9, waiting=True) == []
    assert timers.due(2.0, waiting=True) == [{"do": "flush"}]
    timers.postpone(10.0)
    assert timers.due(15.9, waiting=False) == []
    assert timers.due(34.9, waiting=False) == [{"do": "silent", "channel": "ecg"}]
    assert timers.due(35.0, waiting=False) == [{"do": "silent", "channel": "slow"}]
    assert timers.due(299.9, waiting=False) == []
    assert timers.due(300.0, waiting=False) == [{"do": "rest"}]


def test_a_backlog_is_not_cut_short_while_it_catches_up():
    timers = Timers(SETTINGS, 0.0)
    for now in (0.0, 1.5, 3.0):
        timers.heard(now, waiting=True, catching_up=True)
    assert timers.due(4.9, waiting=True) == []
    assert timers.due(5.0, waiting=True) == [{"do": "flush"}]


def test_a_timer_s_command_is_void_once_a_chunk_has_overtaken_it():
    sent, hosted = chunks("a", 20), watched_bed()
    feed(hosted, sent[:2])
    assert command(hosted, "silent", channel="ecg", seen=1) == []
    command(hosted, "rest", seen=1)
    assert (hosted.state, hosted.seq) == ("live", 2)
    assert [it["name"] for it in command(hosted, "silent", channel="ecg", seen=2)] == [
        "device_silent"
    ]
    command(hosted, "rest", seen=2)
    assert hosted.state == "idle"
    assert [it["state"] for it in command(hosted, "close")] == ["cleared"]
    assert command(hosted, "silent", channel="ecg", seen=hosted.seq) == []
    assert (hosted.state, hosted.due(float("inf"))) == ("closed", [])


def test_a_view_holds_a_checkpoint_s_blocks_until_they_are_stored():
    def viewed():
        view = hosted.view(Call("blocks", ["a"], frozenset({"wave"})))
        return view.record.seq, [block.head.start for block in view.unstored]

    sent, hosted = chunks("a", 20), watched_bed()
    feed(hosted, sent[:3])
    record = hosted.checkpoint(hosted.seq)[0]
    feed(hosted, sent[3:5])
    assert viewed() == (0, [0, 3])
    hosted.mark_stored(record)
    assert viewed() == (3, [3])


def test_nothing_falls_due_while_timers_say_that_they_are_quiet():
    chance = np.random.default_rng(1)
    settings = EngineSettings(idle_s=20)
    timers, waiting, found = Timers(settings, 0.0), False, set()
    for now in np.arange(0, 3000, 0.5):
        if chance.random() < 0.1:
            channel, waiting = chance.choice(["a", "b"]), chance.random() < 0.3
            if chance.random() < 0.2:
                timers.expect_none(channel)
            else:
                timers.expect_more(channel, chance.choice([0.04, 40.0]), now)
            timers.heard(now, waiting=waiting, catching_up=False)
        if now < timers.quiet_until:
            assert deepcopy(timers).due(now, waiting=waiting) == []
        else:
            due = {it["do"] for it in timers.due(now, waiting=waiting)}
            found, waiting = found | due, waiting and "flush" not in due
    assert found == {"flush", "silent", "rest"}
