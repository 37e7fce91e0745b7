"""Cuts spans into ticks on a grid fixed by the stream, so chunk boundaries leave no trace."""

import math
from collections.abc import Iterator

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._intervals import interval_seconds
from pulsetrace._stamped_chunk import SAMPLE_BYTES
from pulsetrace._state import Stateful
from pulsetrace.pipelines._clock.timeline import Span
from pulsetrace.pipelines._tick import Beat, Source, Tick

# No instrument reads this high, and its fourth power still fits a float.
MAX_MAGNITUDE = 1e30
_NO_SAMPLES: Floats = np.empty(0)


class WaveformTicker(Stateful):
    """One tick for each second of samples."""

    _constants = ("_rate",)

    def __init__(self, source: Source) -> None:
        self._rate = source.rate
        self._held = bytearray()  # the samples of the second that is not yet whole
        self._done = 0  # samples before it
        self._second = 0
        self._size = math.ceil(source.rate)  # samples in it

    def cut(self, span: Span) -> list[Tick]:
        held, rate = self._held, self._rate
        if span.gap:
            held += np.full(round(span.gap * rate), np.nan).tobytes()
        held += span.data
        ticks: list[Tick] = []
        while held and len(held) >= self._size * SAMPLE_BYTES:
            first, size = self._done, self._size
            if size:  # under 1 Hz, some seconds hold no sample
                block = np.frombuffer(held[: size * SAMPLE_BYTES])
                del held[: size * SAMPLE_BYTES]
                _blank_out_of_range(block)
                ticks.append(Tick(first / rate, (first + size - 1) / rate, block))
            self._done, self._second = first + size, self._second + 1
            self._size = math.ceil((self._second + 1) * rate) - self._done
        return ticks


@kernel()
def _blank_out_of_range(samples: Floats) -> None:
    for n in range(samples.size):
        if not abs(samples[n]) <= MAX_MAGNITUDE:
            samples[n] = np.nan


class IntervalTicker(Stateful):
    """One tick for each beat, and one for each whole second that passes without a beat.

    A tick whose `fault` is "gap" marks missing intervals: the next beat does not follow the last.
    """

    _constants = ("_unit",)

    def __init__(self, source: Source) -> None:
        self._unit = source.unit
        self._now = 0.0
        self._second = 0

    def cut(self, span: Span) -> Iterator[Tick]:
        if span.gap is not None:
            yield from self._advance(span.gap, "gap", [])
        for seconds in interval_seconds(span.samples, self._unit).tolist():
            if math.isnan(seconds):
                yield from self._advance(0.0, "gap", [])
            else:
                yield from self._advance(seconds, None, [Beat(self._now + seconds, seconds)])

    def _advance(self, seconds: float, fault: str | None, beats: list[Beat]) -> Iterator[Tick]:
        end = self._now + seconds
        while self._second + 2 <= end:
            self._second += 1
            start, self._now = self._now, float(self._second)
            yield Tick(start, self._now, _NO_SAMPLES, fault=fault)
        due = self._second + 1 <= end
        self._second += due
        start, self._now = self._now, end
        yield Tick(start, end, _NO_SAMPLES, due=due, beats=beats, fault=fault)
