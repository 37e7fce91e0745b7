"""Known signals, and ways to read them back."""

import numpy as np

from pulsetrace import simulate
from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace.pipelines._bed import source_of
from pulsetrace.pipelines._clock.timeline import Timeline

RR = np.round(1000 * np.diff(simulate.beat_times(200, bpm=64, lf_ms=60, hf_ms=40))).astype(int)
ENDS = np.cumsum(RR)


def ecg(seconds=30, rate=250.0):
    return np.round(simulate.ecg(simulate.beat_times(seconds, bpm=72), seconds, rate), 4)


def ppg(seconds=30, rate=125.0):
    return np.round(simulate.ppg(simulate.beat_times(seconds, bpm=72), seconds, rate), 4)


def write(folder, lines, name="file.csv", *, encoding="utf-8", end="\n"):
    path = folder / name
    path.write_bytes("".join(f"{line}{end}" for line in lines).encode(encoding))
    return path


def rows(*columns, separator=","):
    return [separator.join(map(str, row)) for row in zip(*columns, strict=True)]


def spans(recording, channel=None, **options):
    """One channel as the pipeline places it in time."""
    name = channel or recording.channels[0].name
    chunks = [chunk for chunk in recording.chunks("bed", **options) if chunk.channel == name]
    timeline = Timeline(source_of(chunks[0]))
    return [
        span for chunk in chunks for span in timeline.place(StampedChunk.of(chunk))
    ] + timeline.flush()


def values(recording, channel=None, **options):
    return np.concatenate([span.samples for span in spans(recording, channel, **options)])


def gaps(recording, channel=None):
    """The start and length of each, in seconds."""
    return [(it.t - it.gap, it.gap) for it in spans(recording, channel) if it.gap is not None]


def described(recording):
    return [(it.name, it.kind, it.rate, it.unit) for it in recording.channels]


def marks(recording):
    return [(round(it.t, 3), it.text, it.duration_s) for it in recording.marks]


def noted(recording, text):
    return any(text in note for note in recording.notes)
