import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsetrace import Chunk, SettingsError
from pulsetrace._internal import StampedChunk
from pulsetrace_service._runtime import Refused
from pulsetrace_service._runtime.blocks import pack_samples, unpack_samples
from pulsetrace_service._runtime.entries import chunk_entries, decode, encode_chunk, encode_command
from pulsetrace_service._runtime.settings import EngineSettings
from tests.engine.beds import signal

DECIMALS = st.integers(-(2**31) - 2, 2**31 + 2).map(lambda count: count / 1000) | st.just(np.nan)


@pytest.mark.parametrize("values", [st.floats(), st.floats(width=32), DECIMALS])
@given(data=st.data())
def test_stored_samples_are_lossless(values, data):
    samples = np.array(data.draw(st.lists(values, min_size=1, max_size=200)))
    block = pack_samples("II", 0.0, 1.0, samples, compress=True)
    np.testing.assert_array_equal(unpack_samples(block.data), samples)


def test_samples_with_three_decimals_take_under_two_bytes():
    samples = signal("ecg", 30).round(3)
    assert len(pack_samples("II", 0.0, 30.0, samples, compress=True).data) < 2 * samples.size


def test_a_chunk_survives_as_an_entry():
    place = {"index": 2**53, "time": 1.7e9 + 0.1, "run": "ü\n"}
    chunk = Chunk(bed="ß/1", channel="RR", kind="rr", unit="s", samples=[0.8, None], **place)
    entry = decode(encode_chunk(chunk))
    fields = {it.name: getattr(entry, it.name) for it in dataclasses.fields(Chunk)}
    assert Chunk(**fields).to_dict() == chunk.to_dict()


def test_a_command_that_cannot_be_stored_is_refused():
    with pytest.raises(SettingsError, match="cannot be stored"):
        encode_command("a", {"do": "mark", "text": "\ud800"})


@pytest.mark.parametrize(("kind", "rate"), [("ecg", 250), ("signal", 0.1), ("rr", None)])
def test_a_long_chunk_is_cut_into_pieces_that_follow_on(kind, rate):
    samples = 800.0 + np.arange(40_000 if rate == 250 else 500) % 7
    chunk = Chunk(bed="a", channel="b", kind=kind, rate=rate, index=5, time=9.0, samples=samples)
    entries = chunk_entries(StampedChunk.of(chunk), EngineSettings())
    pieces = [decode(entry) for entry, _ in entries]
    assert max(seconds for _, seconds in entries) < 17
    np.testing.assert_array_equal(np.concatenate([it.samples for it in pieces]), samples)
    assert [it.index for it in pieces[1:]] == [it.index + it.samples.size for it in pieces[:-1]]
    assert [it.time for it in pieces[:2]] == [9.0, None]


def test_a_few_intervals_that_last_for_days_are_refused():
    chunk = Chunk(bed="a", channel="rr", kind="rr", unit="s", samples=[3600.0] * 25)
    with pytest.raises(Refused, match="86400 s") as refusal:
        chunk_entries(StampedChunk.of(chunk), EngineSettings())
    assert refusal.value.status == 413
