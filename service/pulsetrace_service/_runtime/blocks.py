"""Blocks: the stored form of a stretch of one series, either samples or updates.

These layouts may be added to but never changed.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterable
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from pulsetrace._internal import Floats
from pulsetrace_service._runtime.messages import WAVE

deflate: Callable[[bytes, int], bytes]
try:  # the same format and size, four times as fast
    from isal import isal_zlib

    deflate = isal_zlib.compress
except ImportError:
    deflate = zlib.compress

Series = tuple[str, str, str]  # channel, type, slot

RETENTION_CLASSES = ("samples", "trends", "events")
EVENT_TYPES = frozenset({"alarm", "mark", "audio", "gap", "dropped", "reset", "end"})

_AS_FLOAT64, _AS_FLOAT32 = 255, 254  # any other first byte is a number of decimal places
_MOST_DECIMALS = 6
_MISSING = -(2**31)
_COUNT = struct.Struct("<I")


class Head(NamedTuple):
    """What a block holds. `low` and `high` let a long range be thinned without opening it.

    For updates, `start` and `end` are the least and greatest `t`. Samples are spread evenly
    until `end`, so those of a drifting clock are not quite at their declared rate.
    The numbers are Python's own, as `marshal` would take a NumPy scalar for bytes.
    """

    channel: str
    type: str
    slot: str
    start: float
    end: float
    size: int
    low: float | None
    high: float | None


class Block(NamedTuple):
    head: Head
    data: bytes


class StoredBlock(NamedTuple):
    """A block that is not read until it is needed. `load` gives b"" if it has since expired."""

    head: Head
    load: Callable[[], bytes]

    @classmethod
    def of(cls, block: Block) -> "StoredBlock":
        return cls(block.head, lambda: block.data)


class Row(NamedTuple):
    """An update, with the value whose extremes thinning keeps (NaN if there is none)."""

    t: float
    value: float
    json: bytes


def retention_class(update_type: str) -> str:
    """Which of `RETENTION_CLASSES` decides how long a type is kept."""
    if update_type == WAVE:
        return "samples"
    return "events" if update_type in EVENT_TYPES else "trends"


def pack_rows(
    series: Series, rows: Iterable[tuple[float, float, bytes]], *, compress: bool
) -> Block:
    """There must be at least one `Row`."""
    times, values, texts = zip(*rows, strict=True)
    count = len(times)
    numbers = struct.pack(f"<I{2 * count}d", count, *times, *values)
    known = list(filterfalse(math.isnan, values))
    extremes = (float(min(known)), float(max(known))) if known else (None, None)
    head = Head(*series, float(min(times)), float(max(times)), count, *extremes)
    return Block(head, _zlib(numbers + b"\n".join(texts), compress))


def unpack_rows(data: bytes) -> list[Row]:
    if not data:
        return []
    plain = zlib.decompress(data)
    (count,) = _COUNT.unpack_from(plain)
    numbers = struct.unpack_from(f"<{2 * count}d", plain, _COUNT.size)
    texts = plain[_COUNT.size + 16 * count :].split(b"\n")
    return list(map(Row, numbers[:count], numbers[count:], texts))


def pack_samples(
    channel: str, start: float, end: float, samples: Floats, *, compress: bool
) -> Block:
    """Every sample comes back equal to what went in."""
    finite = samples[np.isfinite(samples)]
    extremes = (float(finite.min()), float(finite.max())) if finite.size else (None, None)
    head = Head(channel, WAVE, "", float(start), float(end), samples.size, *extremes)
    form, plain = _narrowed(samples) if compress else (_AS_FLOAT64, samples.astype("<f8").tobytes())
    return Block(head, bytes([form]) + _zlib(plain, compress))


def unpack_samples(data: bytes) -> Floats:
    if not data:
        return np.empty(0)
    form, plain = data[0], zlib.decompress(data[1:])
    if form in (_AS_FLOAT64, _AS_FLOAT32):
        return np.frombuffer(plain, "<f8" if form == _AS_FLOAT64 else "<f4").astype(np.float64)
    steps = np.frombuffer(plain, np.uint8).reshape(4, -1).T.copy().view("<i4").ravel()
    counts = np.cumsum(steps, dtype=np.int32)
    return np.where(counts == _MISSING, np.nan, counts / 10.0**form)


def _zlib(plain: bytes, compress: bool) -> bytes:
    return deflate(plain, 1) if compress else zlib.compress(plain, 0)


def _narrowed(samples: Floats) -> tuple[int, bytes]:
    """Most devices send a few decimal places, and differences of whole numbers pack well."""
    with np.errstate(all="ignore"):
        for decimals in range(_MOST_DECIMALS + 1):
            scale = 10.0**decimals
            if _counts(samples[::97], scale) is None:
                continue
            if (counts := _counts(samples, scale)) is not None:
                steps = counts.astype("<i4")
                steps[1:] -= steps[:-1].copy()
                return decimals, steps.view(np.uint8).reshape(-1, 4).T.tobytes()
        single = samples.astype("<f4")
    if np.array_equal(single, samples, equal_nan=True):
        return _AS_FLOAT32, single.tobytes()
    return _AS_FLOAT64, samples.astype("<f8").tobytes()


def _counts(samples: Floats, scale: float) -> Floats | None:
    """The samples as whole multiples of `1 / scale`, if that is what they are."""
    counts, missing = np.rint(samples * scale), np.isnan(samples)
    exact = (counts / scale == samples) & (np.abs(counts) < -_MISSING)
    counts[missing] = _MISSING
    return counts if (exact | missing).all() else None
