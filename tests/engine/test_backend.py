"""The runtime on the local backend, with its real worker process."""

import asyncio
import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import orjson
import psutil
import pytest

from pulsetrace import ChunkError, SettingsError
from pulsetrace._internal import StampedChunk
from pulsetrace_service._backends.local.backend import LocalBackend
from pulsetrace_service._backends.local.database import FILE_NAME
from pulsetrace_service._runtime import EngineSettings, HistoryQuery, Interest, Refused, Runtime
from pulsetrace_service._runtime.rpc import Call
from tests.engine.beds import TRENDS, by_series, chunks, joined, query, signal, unbroken
from tests.support import need

QUICK = {"checkpoint_s": 0.3, "reorder_s": 0.3, "silent_s": 0.5, "idle_s": 2.0}


class Engine:
    """Blocking access to a runtime, whose loop runs only while a call is under way."""

    def __init__(self, run, folder):
        self.run, self.folder, self.published = run, folder, []
        limits = {"max_beds": 4, "max_channels": 2}
        settings = EngineSettings(data=folder, workers=1, **QUICK, **limits)
        self.backend = LocalBackend(settings)
        self.runtime = Runtime(self.backend, settings)
        self.runtime.set_interests([Interest(None, None)])
        run(self.runtime.start(self.published.extend))

    def __getattr__(self, name):
        return lambda *arguments: self.run(getattr(self.runtime, name)(*arguments))

    @property
    def worker(self):
        return psutil.Process(self.backend._links[0].process.pid)

    def send(self, sent, meanwhile=None):
        """Each chunk's error, or None."""

        async def send():
            futures = [await self.runtime.submit(StampedChunk.of(chunk)) for chunk in sent]
            if meanwhile:
                await futures[len(futures) // 3]
                meanwhile()
            return await asyncio.gather(*futures, return_exceptions=True)

        return self.run(send())

    def updates(self, bed, *types, **bounds):
        return [orjson.loads(it) for it in self.history(bed, query(*types, **bounds))]

    def stored(self, bed, channel="ecg"):
        async def read():
            query = HistoryQuery(frozenset({"wave"}), channel)
            return await self.runtime.read(bed, query, lambda past: list(past.spans(channel)))

        return self.run(read())

    def alarm_states(self, bed, name):
        found = [it for it in self.published if (it.bed, it.type, it.slot) == (bed, "alarm", name)]
        return [orjson.loads(it.json)["state"] for it in found]

    def wait_for(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            self.run(asyncio.sleep(0.05))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with asyncio.Runner() as runner:
        engine = Engine(runner.run, tmp_path_factory.mktemp("data"))
        yield engine
        engine.stop()


@pytest.fixture
def engine(running):
    yield running
    for bed in running.beds():
        running.delete_bed(bed["bed"])
    running.published.clear()


def test_an_idle_bed_leaves_memory_still_answers_and_goes_on_unchanged(engine):
    sent = chunks("a", 70)
    assert not any(engine.send(sent[:40]))
    rate = Interest(frozenset("a"), frozenset({"rate", "spectrum"}))
    latest, recent = sorted(engine.latest(rate)), engine.recent(rate, 10)
    assert sum(it.type == "rate" for it in recent) == 10
    assert sum(it.slot == "signal" for it in recent) >= 9

    engine.wait_for(lambda: engine.describe("a")["state"] == "idle")
    engine.wait_for(lambda: engine.backend._links[0].counts["commit"] and not in_memory(engine))
    assert engine.describe("a")["t"] == 40
    assert sorted(engine.latest(rate)) == latest
    assert set(engine.recent(rate, 10)) >= {it for it in recent if it.type == "rate"}
    waves = engine.recent(Interest(None, frozenset({"wave"})), 10)
    shown = np.concatenate([orjson.loads(it.json)["samples"] for it in waves])
    np.testing.assert_allclose(shown, signal("ecg", 70)[7500:10_000], atol=1e-6)
    assert engine.alarm_states("a", "device_silent") == ["active"]

    assert not any(engine.send(sent[40:]))
    assert engine.alarm_states("a", "device_silent")[:2] == ["active", "cleared"]
    assert by_series(engine.updates("a", *TRENDS)) == unbroken(sent)


def in_memory(engine):
    return engine.run(engine.backend.call(Call("record", None)))


def test_a_reader_has_the_updates_of_a_chunk_that_came_in_the_same_turn_as_it(engine):
    async def send_and_subscribe():
        engine.runtime.set_interests([])
        await engine.runtime.beds()  # which the worker answers after it has had that
        stored = [engine.runtime.submit_now(StampedChunk.of(it)) for it in chunks("a", 3)]
        engine.runtime.set_interests([Interest(None, None)])
        await asyncio.gather(*stored)

    engine.run(send_and_subscribe())
    assert any(it.type == "rate" for it in engine.published)


def test_a_hole_that_stays_open_becomes_a_gap(engine):
    sent = chunks("a", 20)
    assert not any(engine.send([sent[0], sent[0], sent[2]]))
    engine.wait_for(lambda: engine.updates("a", "gap"))
    assert [(t, samples.size) for t, samples in engine.stored("a")] == [(0, 250), (2, 250)]
    engine.wait_for(lambda: engine.runtime.metrics()["pulsetrace_duplicate_samples_total"])


def test_unusable_values_are_stored_give_no_rate_and_disturb_no_other_bed(engine):
    sound = chunks("sound", 30)
    values = {"nan": np.nan, "huge": 1e308, "constant": 7.0}
    sent = [
        chunk if bed == "sound" else replace(chunk, bed=bed, samples=np.full(250, values[bed]))
        for chunk in sound
        for bed in ("sound", *values)
    ]
    assert not any(engine.send(sent))
    assert by_series(engine.updates("sound", *TRENDS)) == unbroken(sound)
    for bed, value in values.items():
        np.testing.assert_array_equal(joined(engine.stored(bed)), np.full(7500, value))
        assert [it["bpm"] for it in engine.updates(bed, "rate", points=999)] == [None] * 30


def test_limits_and_contradictions_are_refused_and_change_nothing(engine):
    chunk = chunks("a", 20)[0]
    sent = [replace(chunk, bed=bed) for bed in "abcde"]
    sent += [replace(chunk, channel=name) for name in "xy"]
    sent += [replace(chunk, rate=500), replace(chunk, samples=np.zeros(1_000_001))]
    *beds, fifth, second, third, rate, size = engine.send(sent)
    assert (beds, second) == ([None] * 4, None)
    assert [(it.status, it.field) for it in (fifth, third, size)] == [
        (429, "bed"),
        (429, "channel"),
        (413, "samples"),
    ]
    assert isinstance(rate, ChunkError)
    with pytest.raises(SettingsError, match="rate_high"):
        engine.command("a", {"do": "configure", "alarm_limits": {"rate_high": -1}})
    with pytest.raises(Refused, match="no bed"):
        engine.command("e", {"do": "mark", "text": "x", "time": 0})
    assert [(it["bed"], it["t"]) for it in engine.beds()] == [(bed, 1) for bed in "abcd"]
    engine.close_bed("d")
    assert engine.send([sent[4]]) == [None]


def test_closing_keeps_the_past_and_ends_alarms_and_deleting_keeps_nothing(engine):
    sent = chunks("a", 20)
    engine.send([replace(chunk, samples=np.zeros(250)) for chunk in sent[:15]])
    assert engine.alarm_states("a", "signal_lost") == ["active"]
    engine.close_bed("a")
    assert engine.alarm_states("a", "signal_lost") == ["active", "cleared"]
    assert engine.describe("a")["state"] == "closed"
    engine.send(sent[15:])
    assert engine.describe("a")["state"] == "live"
    assert len(engine.updates("a", "rate")) == 20
    engine.delete_bed("a")
    with pytest.raises(Refused, match="no bed"):
        engine.describe("a")
    engine.send(sent[:1])
    assert len(engine.updates("a", "rate")) == 1


def test_a_killed_worker_is_replaced_and_no_chunk_is_lost_or_doubled(engine):
    # With no index, only the engine can keep a chunk from counting twice.
    sent = [replace(chunk, index=None) for chunk in chunks("a", 600)]
    assert not any(engine.send(sent, meanwhile=engine.worker.kill))
    np.testing.assert_array_equal(joined(engine.stored("a")), signal("ecg", 600))
    assert by_series(engine.updates("a", *TRENDS)) == unbroken(sent)
    assert engine.runtime.metrics()["pulsetrace_worker_restarts_total"] == 1


def test_a_full_disk_refuses_raises_an_alarm_and_recovers(engine):
    need(hasattr(psutil, "RLIMIT_FSIZE"), "this system cannot limit another process's files")
    sent, worker = chunks("a", 70), engine.worker
    unlimited = worker.rlimit(psutil.RLIMIT_FSIZE)
    assert not any(engine.send(sent[:30]))
    worker.rlimit(psutil.RLIMIT_FSIZE, (8192, unlimited[1]))
    try:
        errors = engine.send(sent[30:50])
        assert {it.status for it in errors} == {507}
        assert "disk is full" in str(errors[0])
        assert "disk is full" in engine.runtime.health()["store"]
        engine.wait_for(lambda: engine.alarm_states("a", "disk_full"))
        engine.command("a", {"do": "acknowledge"})
        assert engine.describe("a")["t"] == 30
        engine.run(asyncio.sleep(1.2))  # lets one retry fail too
    finally:
        worker.rlimit(psutil.RLIMIT_FSIZE, unlimited)
    engine.wait_for(lambda: engine.runtime.health()["store"] is None)
    assert not any(engine.send(sent[30:]))

    alarms = [it["state"] for it in engine.updates("a", "alarm") if it["name"] == "disk_full"]
    assert alarms == engine.alarm_states("a", "disk_full") == ["active", "acknowledged", "cleared"]
    np.testing.assert_array_equal(joined(engine.stored("a")), signal("ecg", 70))
    assert by_series(engine.updates("a", *TRENDS)) == unbroken(sent)
    with closing(sqlite3.connect(engine.folder / FILE_NAME)) as raw:
        assert raw.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
