from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsetrace import Chunk, ChunkError
from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace.pipelines._clock.fingerprints import Fingerprints
from pulsetrace.pipelines._clock.sequence import Part, Sequence
from pulsetrace.pipelines._clock.timeline import Timeline
from pulsetrace.pipelines._tick import Source

RATE = 100.0


def chunk(first, count=25, *, indexed=True, **fields):
    """Samples whose values are their own numbers."""
    samples = np.arange(first, first + count, dtype=float)
    index = first if indexed else None
    return Chunk(
        bed="b", channel="c", kind="signal", rate=RATE, index=index, samples=samples, **fields
    )


def place(chunks):
    timeline = Timeline(Source("signal", RATE, None))
    return timeline, [span for it in chunks for span in timeline.place(StampedChunk.of(it))]


@given(st.permutations(range(1, 8)), st.lists(st.integers(0, 7), max_size=6))
def test_late_and_repeated_chunks_come_out_in_order_once(order, repeats):
    timeline, spans = place([chunk(25 * n) for n in (0, *order, *repeats)])
    assert np.concatenate([span.samples for span in spans]).tolist() == list(range(200))
    assert all(span.gap is None for span in spans)
    assert timeline.sequence.duplicates == 25 * len(repeats)


def test_an_overlap_is_trimmed():
    _, spans = place([chunk(0), chunk(20)])
    assert (spans[1].t, spans[1].samples[0]) == (0.25, 25)


def test_a_hole_becomes_a_gap_once_enough_piles_up_behind_it():
    timeline, spans = place([chunk(0), *(chunk(100 + 25 * n) for n in range(9))])
    assert [span.gap for span in spans] == [None, 0.75, *[None] * 8]
    assert spans[1].t == 1.0
    assert not timeline.waiting


def test_flush_gives_up_on_a_hole():
    timeline, spans = place([chunk(0), chunk(100)])
    assert len(spans) == 1
    assert timeline.waiting
    assert timeline.flush()[0].gap == 0.75


def test_a_new_run_starts_its_count_again_and_the_old_run_stays_ended():
    _, spans = place([chunk(0, run=1), chunk(0, run=2), chunk(0, run=1), chunk(25, run=2)])
    assert [span.gap for span in spans] == [None, 1 / RATE, None]


def test_time_gives_the_length_of_a_break_but_its_jitter_is_ignored():
    times = (1000.0, 1000.9, 1000.5, 1010.75)
    _, spans = place([chunk(0, indexed=False, time=time) for time in times])
    assert [span.gap for span in spans] == [None, None, None, 10.0]


def test_a_wild_index_is_refused_and_changes_nothing():
    timeline, _ = place([chunk(0)])
    before = deepcopy(timeline.state())
    with pytest.raises(ChunkError, match="index"):
        timeline.place(StampedChunk.of(chunk(10**12)))
    assert deepcopy(timeline.state()) == before


def test_a_chunk_that_came_too_late_is_dropped_once_however_often_it_comes():
    sequence = Sequence(20.0)
    for index in (0, *range(20, 200, 10), 10, 200, 190, 10, 200, 210):
        sequence.add(Part(index, None, np.arange(index, index + 10.0)))
    assert sequence.dropped == 10


def test_what_is_remembered_of_chunks_does_not_depend_on_when_it_was_saved():
    often, once = Fingerprints(), Fingerprints()
    for index in range(1000):
        for prints in (often, once):
            prints.add(index, chunk(index, 1).samples.tobytes())
        often = Fingerprints(bytes(often.records))
    assert once.records == often.records
    assert once.has(999, chunk(999, 1).samples)


def test_a_held_chunk_is_safe_from_a_sender_that_uses_its_array_again():
    timeline, _ = place([chunk(0)])
    early = chunk(50)
    timeline.place(StampedChunk.of(early))
    early.samples[:] = 0
    spans = timeline.place(StampedChunk.of(chunk(25)))
    assert np.concatenate([it.samples for it in spans]).tolist() == list(range(25, 75))


def test_a_resend_from_before_a_restart_is_not_taken_for_the_next_chunk_of_the_new_count():
    def sent(count, start):
        return [
            replace(it := chunk(first, time=start + first / RATE), samples=it.samples + start)
            for first in range(0, count, 25)
        ]

    before, after = sent(500, 1000.0), sent(200, 2000.0)
    _, spans = place([*before, *after[:4], *before[4:], *after])
    stored = np.concatenate([it.samples for it in spans])
    assert stored.tolist() == [*range(1000, 1500), *range(2000, 2200)]
