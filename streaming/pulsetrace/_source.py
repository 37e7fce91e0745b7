"""What a channel carries, which its first chunk fixes."""

from typing import NamedTuple

from pulsetrace._chunk import Chunk, Kind
from pulsetrace._errors import ChunkError
from pulsetrace._stamped_chunk import StampedChunk

CARDIAC_KINDS = ("ecg", "ppg", "abp", "icp")
_MMHG_PER_UNIT = {"mmhg": 1.0, "kpa": 7.50062, "cmh2o": 0.735559}


class Source(NamedTuple):
    """What a channel carries. `rate` is in Hz, and 0 for `rr`."""

    kind: Kind
    rate: float
    unit: str | None

    @property
    def mmhg_per_unit(self) -> float | None:
        """For a pressure, which is in mmHg if it names no unit; None for an unknown unit."""
        return _MMHG_PER_UNIT.get((self.unit or "mmHg").lower().replace(" ", ""))


def source_of(chunk: Chunk | StampedChunk) -> Source:
    unit = (chunk.unit or "ms") if chunk.kind == "rr" else chunk.unit
    return Source(chunk.kind, float(chunk.rate or 0.0), unit)


def check_continues(source: Source, chunk: Chunk | StampedChunk) -> None:
    """Refuse a chunk that contradicts what its channel has carried so far."""
    if (chunk.kind, chunk.rate, chunk.unit) == source:
        return
    for field, had, has in zip(Source._fields, source, source_of(chunk), strict=True):
        if has != had and has is not None:
            raise ChunkError(
                field, f"channel {chunk.channel!r} has {had!r}, not {has!r}; use a new channel"
            )
