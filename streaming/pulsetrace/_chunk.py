"""The chunk: a run of samples from one channel, the same on every transport."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, get_args

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace._errors import ChunkError
from pulsetrace._updates import BED_CHANNEL

Kind = Literal["ecg", "ppg", "abp", "icp", "resp", "eeg", "rr", "signal", "accel"]
KINDS: tuple[Kind, ...] = get_args(Kind)

MAX_NAME_LENGTH = 64
MAX_RATE_HZ = 20_000.0
MAX_INDEX = 2**53
MAX_UNIX_TIME = 1e11
# Below these rates a kind's waves cannot be told apart.
MIN_RATE_HZ = {"ecg": 50.0, "ppg": 10.0, "abp": 10.0, "icp": 10.0, "resp": 2.0, "eeg": 16.0}
MIN_OTHER_RATE_HZ = 0.1
RR_SECONDS_PER_UNIT = {None: 0.001, "ms": 0.001, "s": 1.0}
# Python calls these unprintable, yet keyboards and ordinary writing use them: spaces of other
# widths, the soft hyphen, the joiners of Persian, Indic scripts and emoji, and the tags of flags.
_ALSO_PRINTABLE = re.compile(
    r"[\xa0\xad\u1680\u2000-\u200a\u200c\u200d\u202f\u205f\u3000\U000e0020-\U000e007f]"
)


def is_printable(text: str) -> bool:
    return text.isprintable() or _ALSO_PRINTABLE.sub("", text).isprintable()


def check_name(field: str, name: str) -> None:
    """Refuse a name that no page, path or topic could show."""
    if not 1 <= len(name) <= MAX_NAME_LENGTH:
        raise ChunkError(field, f"must have 1 to {MAX_NAME_LENGTH} characters")
    if not is_printable(name):
        raise ChunkError(field, "must hold printable characters only")
    if name in (".", "..", "*", BED_CHANNEL):
        raise ChunkError(field, f"{name!r} is reserved")


def _what_is_wrong(time: float) -> str:
    for unit, per_second in (("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9)):
        if MAX_UNIX_TIME < time <= MAX_UNIX_TIME * per_second:
            return f"must be in seconds, but this looks like {unit}; divide it by {per_second:.0f}"
    return "must be a Unix time in seconds"


def _check_source(bed: str, channel: str, kind: str, rate: float | None, unit: str | None) -> None:
    check_name("bed", bed)
    check_name("channel", channel)
    if kind not in KINDS:
        raise ChunkError("kind", f"must be one of {', '.join(KINDS)}")
    if unit is not None and (len(unit) > MAX_NAME_LENGTH or not is_printable(unit)):
        raise ChunkError("unit", f"must be at most {MAX_NAME_LENGTH} printable characters")
    if kind == "rr":
        if rate is not None:
            raise ChunkError("rate", "an rr chunk carries intervals and has no rate")
        if unit not in RR_SECONDS_PER_UNIT:
            raise ChunkError("unit", "must be 'ms' or 's' for rr")
        return
    if rate is None:
        raise ChunkError("rate", f"is required for kind {kind}")
    lowest = MIN_RATE_HZ.get(kind, MIN_OTHER_RATE_HZ)
    if not lowest <= rate <= MAX_RATE_HZ:
        raise ChunkError("rate", f"must be from {lowest:g} to {MAX_RATE_HZ:g} Hz for kind {kind}")


_check_source_once = lru_cache(maxsize=16_384)(_check_source)


def _check_place(index: int | None, time: float | None, run: str | int | None) -> None:
    if index is not None and not 0 <= index <= MAX_INDEX:
        raise ChunkError("index", f"must be from 0 to {MAX_INDEX}")
    if time is not None and not 0 <= time <= MAX_UNIX_TIME:
        raise ChunkError("time", _what_is_wrong(time))
    if run is None:
        return
    if len(str(run)) > MAX_NAME_LENGTH:
        raise ChunkError("run", f"must have at most {MAX_NAME_LENGTH} characters")
    if isinstance(run, int) and abs(run) > MAX_INDEX:
        raise ChunkError("run", f"must be text, or a whole number up to {MAX_INDEX}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Chunk:
    """Consecutive samples of one channel.

    Args:
        bed: The bed's name, of 1 to 64 printable characters.
        channel: The channel's name, likewise.
        kind: What the channel measures; one of `KINDS`.
        samples: Numbers, of shape (n,). NaN or None is a missing sample.
        rate: Samples a second. An `rr` chunk carries intervals and has none.
        unit: Of the samples. Intervals are in "ms" unless it is "s".
        index: The number of the first sample, by which repeated and lost chunks are known.
        time: The Unix time of the first sample; for `rr`, of the start of the first interval.
        run: Changes when the device restarts its count.
        live: False for a recording, whose arrival says nothing of when or how fast it was sampled.
        last: The channel's sender has finished, so the silence after this chunk is no fault.

    Raises:
        ChunkError: A field is missing or out of range.

    Example:
        >>> Chunk(bed="me", channel="strap", kind="rr", samples=[812, None]).to_dict()
        {'bed': 'me', 'channel': 'strap', 'kind': 'rr', 'samples': [812.0, None]}
    """

    bed: str
    channel: str
    kind: Kind
    samples: Floats
    rate: float | None = None
    unit: str | None = None
    index: int | None = None
    time: float | None = None
    run: str | int | None = None
    live: bool = True
    last: bool = False

    def __post_init__(self) -> None:
        _check_source(self.bed, self.channel, self.kind, self.rate, self.unit)
        _check_place(self.index, self.time, self.run)
        try:
            samples = np.asarray(self.samples, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise ChunkError("samples", "must be numbers or null") from None
        if samples.ndim != 1:
            raise ChunkError("samples", "must be a flat list")
        object.__setattr__(self, "samples", samples)

    def to_dict(self) -> dict[str, Any]:
        """The chunk's JSON form, as plain Python values."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        fields["samples"] = [x if math.isfinite(x) else None for x in self.samples.tolist()]
        usual = {"live": True, "last": False}
        return {name: value for name, value in fields.items() if value is not usual.get(name)}


def typed_chunk(fields: dict[str, Any]) -> Chunk:
    """`Chunk(**fields)` at a fraction of the cost, if every field is there and has its type."""
    _check_source_once(
        fields["bed"], fields["channel"], fields["kind"], fields["rate"], fields["unit"]
    )
    _check_place(fields["index"], fields["time"], fields["run"])
    chunk = object.__new__(Chunk)
    object.__setattr__(chunk, "__dict__", fields)
    return chunk
