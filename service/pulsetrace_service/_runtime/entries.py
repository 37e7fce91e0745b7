"""Entries: a bed's chunks and commands as bytes. Replaying them in order rebuilds the bed.

Entries are stored, so this layout may be added to but never changed. An entry is a tag byte, the
length of a JSON header, the header, and for a chunk its samples as little-endian float64.
"""

import struct
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import orjson

from pulsetrace import Chunk, SettingsError
from pulsetrace._internal import StampedChunk, duration, header_of, interval_lengths
from pulsetrace_service._runtime.messages import Refused
from pulsetrace_service._runtime.settings import EngineSettings

# Longer chunks are cut up, so that other beds get their turn in between.
_WHOLE_S, _PIECE_S = 60.0, 15.0
_PIECE_SAMPLES = 60_000

_PREFIX = struct.Struct("<BI")
_PREFIX_BYTES = _PREFIX.size
_CHUNK, _COMMAND = 1, 2
# A chunk's header has grown since the first release. These are the defaults for older entries.
_FIRST_FIELDS, _ADDED_FIELDS = 9, [None, True, False]
_ALL_FIELDS = _FIRST_FIELDS + len(_ADDED_FIELDS)


class CommandEntry(NamedTuple):
    bed: str
    command: dict[str, Any]


Entry = StampedChunk | CommandEntry
Encoded = tuple[bytes, float]  # an entry, and the seconds of signal in it


def encode_chunk(chunk: Chunk, whole: int | None = None, arrived: float | None = None) -> bytes:
    return _chunk_entry(header_of(chunk, whole, arrived), chunk.samples.tobytes())


def _chunk_entry(fields: tuple[Any, ...], data: bytes) -> bytes:
    header = orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)
    return _PREFIX.pack(_CHUNK, len(header)) + header + data


def encode_command(bed: str, command: Mapping[str, Any]) -> bytes:
    try:
        header = orjson.dumps([bed, dict(command)])
    except orjson.JSONEncodeError as error:
        raise SettingsError(f"a value cannot be stored: {error}") from None
    return _PREFIX.pack(_COMMAND, len(header)) + header


def decode(entry: bytes) -> Entry:
    tag, length = _PREFIX.unpack_from(entry)
    end = _PREFIX_BYTES + length
    header = orjson.loads(entry[_PREFIX_BYTES:end])
    if tag == _COMMAND:
        return CommandEntry(*header)
    if len(header) < _ALL_FIELDS:
        header += _ADDED_FIELDS[len(header) - _FIRST_FIELDS :]
    return StampedChunk(header, entry[end:])


def chunk_entries(
    chunk: StampedChunk, limits: EngineSettings, arrived: float | None = None
) -> list[Encoded]:
    """A chunk as one entry or more. Raises `Refused` if it is over the limits."""
    size, seconds = chunk.size, chunk.seconds
    if size > limits.max_chunk_samples or seconds > limits.max_chunk_s:
        most = f"{limits.max_chunk_samples} samples and {limits.max_chunk_s:g} s"
        raise Refused(f"samples: a chunk holds at most {most}", 413, "samples")
    if seconds <= _WHOLE_S and size <= _PIECE_SAMPLES:
        return [(_chunk_entry(header_of(chunk, size, arrived), chunk.data), seconds)]
    entries: list[Encoded] = []
    for piece in _pieces(chunk):
        own_s = duration(piece.samples, chunk.rate, chunk.unit)
        # The first piece is stamped as if it had been sent alone, and the others follow on.
        stamp = None if entries or arrived is None else arrived - seconds + own_s
        entries.append((encode_chunk(piece, size, stamp), own_s))
    return entries


def _pieces(chunk: StampedChunk) -> Iterator[Chunk]:
    size = chunk.size
    if chunk.rate:
        starts = list(range(0, size, min(int(_PIECE_S * chunk.rate), _PIECE_SAMPLES)))
    else:
        periods = np.cumsum(interval_lengths(chunk.samples, chunk.unit)) // _PIECE_S
        starts = sorted({*range(0, size, 1000), *(np.flatnonzero(np.diff(periods)) + 1).tolist()})
    for start, end in zip(starts, [*starts[1:], size], strict=True):
        yield Chunk(
            bed=chunk.bed,
            channel=chunk.channel,
            kind=chunk.kind,
            rate=chunk.rate,
            unit=chunk.unit,
            run=chunk.run,
            live=chunk.live,
            samples=chunk.samples[start:end],
            index=None if chunk.index is None else chunk.index + start,
            time=None if start else chunk.time,
            last=chunk.last and end == size,
        )
