"""A bed's samples and updates since its last checkpoint."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pulsetrace import Update
from pulsetrace_service._runtime.blocks import Block, Series, pack_rows, pack_samples
from pulsetrace_service._runtime.messages import WAVE, Types, includes

if TYPE_CHECKING:
    from pulsetrace._internal.beds import Span

# The field of each type whose highs and lows are kept when history is thinned.
_HEADLINE = {
    "rate": "bpm",
    "bed_rate": "bpm",
    "beat": "rr_ms",
    "hrv": "lf_hf",
    "breathing": "per_min",
    "pressure": "mean",
    "quality": "quality",
    "baroreflex": "gain",
    "prx": "prx",
}


@dataclass(slots=True)
class _Run:
    """Evenly spaced samples with no gap between them."""

    start: float
    end: float
    stretch: float
    samples: bytearray = field(default_factory=bytearray)


class WriteBuffer:
    """Collects them in memory, to be stored as one block for each series."""

    def __init__(self) -> None:
        self.size = 0  # bytes held, roughly
        self._rows: dict[Series, list[tuple[float, float, bytes]]] = defaultdict(list)
        self._runs: dict[str, list[_Run]] = defaultdict(list)

    def add_update(self, series: Series, update: Update, json: bytes) -> None:
        kind = series[1]
        value = update.get(_HEADLINE[kind]) if kind in _HEADLINE else None
        self._rows[series].append((update["t"], math.nan if value is None else value, json))
        self.size += len(json)

    def add_samples(self, channel: str, span: "Span") -> None:
        runs, data = self._runs[channel], span.data
        if span.gap is not None or not runs or runs[-1].stretch != span.stretch:
            runs.append(_Run(span.t, span.t, span.stretch))
        run = runs[-1]
        run.end = span.t + span.seconds * span.stretch
        run.samples += data
        self.size += len(data)

    def blocks(self, types: Types) -> list[Block]:
        """A copy of what is held of `types`, for a query."""
        return self._pack(lambda kind: includes(types, kind), compress=False)

    def take(self) -> list[Block]:
        """Empty the buffer into compressed blocks, for the store."""
        blocks = self._pack(lambda _: True, compress=True)
        self.size = 0
        self._rows.clear()
        self._runs.clear()
        return blocks

    def _pack(self, wanted: Callable[[str], bool], *, compress: bool) -> list[Block]:
        blocks = [
            pack_rows(series, rows, compress=compress)
            for series, rows in self._rows.items()
            if wanted(series[1])
        ]
        for name, runs in self._runs.items() if wanted(WAVE) else ():
            for run in runs:
                samples = np.frombuffer(run.samples)
                blocks.append(pack_samples(name, run.start, run.end, samples, compress=compress))
        return blocks
