"""A chunk in the form that a bed takes and the service logs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace._chunk import Chunk, Kind
from pulsetrace._intervals import duration

SAMPLE_BYTES = 8


def header_of(
    chunk: "Chunk | StampedChunk", whole: int | None, arrived: float | None
) -> tuple[Any, ...]:
    """All of a `StampedChunk` but its samples. Headers are stored, so add only to the end."""
    return (
        chunk.bed, chunk.channel, chunk.kind, chunk.rate, chunk.unit, chunk.index, chunk.time,
        chunk.run, whole or chunk.samples.size, arrived, chunk.live, chunk.last,
    )  # fmt: skip


class StampedChunk:
    """The fields of a `Chunk` that has passed its checks, with the Unix time at which it `arrived`.

    Its samples stay bytes, as most chunks are only stored and added to the second under way.
    `whole` counts the samples in the chunk as it was sent, of which this may be one piece.
    """

    bed: str
    channel: str
    kind: Kind
    rate: float | None
    unit: str | None
    index: int | None
    time: float | None
    run: str | int | None
    whole: int
    arrived: float | None
    live: bool
    last: bool

    def __init__(self, header: Sequence[Any], data: bytes) -> None:
        (
            self.bed, self.channel, self.kind, self.rate, self.unit, self.index, self.time,
            self.run, self.whole, self.arrived, self.live, self.last,
        ) = header  # fmt: skip
        self.data, self.size = data, len(data) // SAMPLE_BYTES
        self.seconds = (
            self.size / self.rate if self.rate else duration(self.samples, None, self.unit)
        )

    @classmethod
    def of(
        cls, chunk: Chunk, whole: int | None = None, arrived: float | None = None
    ) -> "StampedChunk":
        return cls(header_of(chunk, whole, arrived), chunk.samples.tobytes())

    @property
    def samples(self) -> Floats:
        """They cannot be written to."""
        return np.frombuffer(self.data)
