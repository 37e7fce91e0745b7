"""Simulated senders whose samples are their own true times, so that each can be checked."""

import numpy as np

from pulsetrace import Chunk
from pulsetrace._source import source_of
from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace.pipelines._clock.timeline import Timeline

START = 1_772_366_400.0


def sent(
    seconds, *, start=0.0, rate=50, real=None, size=10, fields=(), run=None, jitter=0.005, seed=0
):
    """(arrival, chunk) pairs. `fields` may name `index` and `time`."""
    random, real = np.random.default_rng(seed), real or rate
    pairs = []
    for index in range(0, int(seconds * real) - size + 1, size):
        times = start + np.arange(index, index + size) / real
        known = {"index": index, "time": START + times[0]}
        own = {name: known[name] for name in fields}
        chunk = Chunk(bed="b", channel="c", kind="signal", rate=rate, samples=times, run=run, **own)
        pairs.append((START + times[0] + size / real + random.exponential(jitter), chunk))
    return in_order(pairs)


def in_order(pairs):
    """As on one connection, where no chunk overtakes another."""
    arrivals = np.maximum.accumulate([arrived for arrived, _ in pairs]).tolist()
    return list(zip(arrivals, (chunk for _, chunk in pairs), strict=True))


def stalled(pairs, start, end, *, speed=1000):
    """What was sent from `start` on waits until `end`, and then comes at `speed` times its pace."""
    return [
        (max(it, START + end + (it - START - start) / speed) if it >= START + start else it, chunk)
        for it, chunk in pairs
    ]


def without(pairs, start, end):
    return [pair for pair in pairs if not start <= pair[1].samples[0] + 1e-9 < end]


class Placed:
    """What a timeline makes of them, with the service's flush after 2 s of waiting."""

    def __init__(self, pairs, *, restored_every=None):
        from pulsetrace._state import pack, unpack

        source = source_of(pairs[0][1])
        timeline, self.spans, self.mismatches, since = Timeline(source), [], [], None
        for number, (arrived, chunk) in enumerate(pairs):
            if since is not None and arrived is not None and arrived - since > 2:
                self.spans += timeline.flush(final=False)
            self.spans += timeline.place(StampedChunk.of(chunk, arrived=arrived))
            since = (None if timeline.catching_up else since) or arrived
            since = since if timeline.waiting else None
            self.mismatches.append(timeline.mismatch)
            if restored_every and number % restored_every == 0:
                timeline = Timeline(source, unpack(pack(timeline.state())))
        self.spans += timeline.flush()
        self.timeline, rate = timeline, source.rate or 1
        self.samples = np.concatenate([it.samples for it in self.spans])
        self.times = np.concatenate(
            [it.t + np.arange(it.samples.size) * it.stretch / rate for it in self.spans]
        )
        self.gaps = [it.gap for it in self.spans if it.gap is not None]

    @property
    def error(self):
        """The furthest that a sample lies from its true time."""
        return np.abs(self.times - self.samples).max()


def all_of(pairs):
    return np.concatenate([chunk.samples for _, chunk in pairs])
