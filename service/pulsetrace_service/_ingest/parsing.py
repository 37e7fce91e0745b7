"""The chunk's JSON form, checked strictly."""

import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import from_json

from pulsetrace import ChunkError, Kind
from pulsetrace._internal import (
    MAX_INDEX,
    MAX_NAME_LENGTH,
    MAX_RATE_HZ,
    MAX_UNIX_TIME,
    Floats,
    StampedChunk,
    typed_chunk,
)

_EXAMPLE: dict[str, Any] = {
    "bed": "icu-3", "channel": "II", "kind": "ecg", "rate": 250, "unit": "mV", "index": 0,
    "samples": [0.01, 0.02, None, 0.04],
}  # fmt: skip
_CHANNELS_KEPT = 16_384
_PROBLEMS = {"missing": "is required", "extra_forbidden": "is not a field of a chunk"}


class ChunkBody(BaseModel):
    """Consecutive samples of one channel. The first chunk creates the bed and the channel."""

    model_config = ConfigDict(
        strict=True, extra="forbid", title="Chunk", json_schema_extra={"examples": [_EXAMPLE]}
    )

    bed: str = Field(min_length=1, max_length=MAX_NAME_LENGTH)
    channel: str = Field(min_length=1, max_length=MAX_NAME_LENGTH)
    kind: Kind
    samples: list[float | None] = Field(fail_fast=True, description="null is a missing sample")
    rate: float | None = Field(None, gt=0, le=MAX_RATE_HZ, description="Hz; `rr` has none")
    unit: str | None = Field(None, max_length=MAX_NAME_LENGTH, description="for `rr`, ms or s")
    index: int | None = Field(None, ge=0, le=MAX_INDEX, description="the first sample's number")
    time: float | None = Field(None, ge=0, description="its Unix time, in seconds")
    run: str | int | None = Field(None, description="changes when the device restarts its count")
    live: bool = Field(True, description="false for a recording, which may come at any pace")
    last: bool = Field(False, description="the sender has finished; `samples` may be left out")


def read_chunk(payload: str | bytes) -> StampedChunk:
    """`parse_chunk(decode(payload))`, and quicker."""
    return plain_chunk(payload) or parse_chunk(decode(payload))


def plain_chunk(
    payload: str | bytes, given: Mapping[str, Any] | None = None
) -> StampedChunk | None:
    """The chunk, if it is faultless and all its samples are numbers, as is usual; else None.

    The model checks only once what a channel repeats in each chunk. `given` has fields that may
    be left out.
    """
    try:
        text = payload if isinstance(payload, str) else payload.decode()
        listed = text[text.find("[") : text.rfind("]")]
        if "u" in listed or "l" in listed:  # true and false would pass for 1 and 0
            return None
        fields = {**given, **orjson.loads(text)} if given else orjson.loads(text)
        samples, index = fields.pop("samples"), fields.pop("index", None)
        if type(samples) is not list:
            return None
        if index is not None and not (type(index) is int and 0 <= index <= MAX_INDEX):
            return None
        if (time := fields.pop("time", None)) is not None:
            if type(time) not in (int, float) or not 0 <= time <= MAX_UNIX_TIME:
                return None
            time = float(time)
        same, size = _without_samples(**fields), len(samples)
        header = (
            same.bed, same.channel, same.kind, same.rate, same.unit, index, time,
            same.run, size, None, same.live, same.last,
        )  # fmt: skip
        chunk = StampedChunk(header, struct.pack(f"{size}d", *samples))
        if chunk.kind == "rr":
            _check_intervals(chunk.samples, chunk.unit)
    except (ValueError, TypeError, KeyError, AttributeError, struct.error):
        return None  # `parse_chunk` names the fault
    return chunk


@lru_cache(_CHANNELS_KEPT, typed=True)
def _without_samples(**fields: Any) -> StampedChunk:
    return parse_chunk(fields | {"samples": []})


def decode(payload: str | bytes | bytearray) -> Any:
    """JSON as Python values. NaN and Infinity are let through, as Python's `json` writes them."""
    try:
        return from_json(payload)
    except ValueError as error:
        raise ChunkError("body", f"is not JSON: {error}") from None


def parse_chunk(fields: Any) -> StampedChunk:
    if not isinstance(fields, dict):
        raise ChunkError("body", "must be a JSON object with bed, channel, kind and samples")
    if isinstance(index := fields.get("index"), float) and index.is_integer():
        fields = fields | {"index": int(index)}  # to JSON, 250.0 is a whole number too
    if fields.get("last") is True:
        fields = {"samples": []} | fields
    try:
        checked = vars(ChunkBody.model_validate(fields))
    except ValidationError as error:
        raise _first_problem(error) from None
    samples = checked["samples"] = np.array(checked["samples"], np.float64)
    samples[np.isinf(samples)] = np.nan
    if checked["kind"] == "rr":
        _check_intervals(samples, checked["unit"])
    return StampedChunk.of(typed_chunk(checked))


def _check_intervals(intervals: Floats, unit: str | None) -> None:
    if unit is None:
        known = intervals[~np.isnan(intervals)]
        if np.all((known > 0.2) & (known < 3)) and np.any(known % 1):
            raise ChunkError("unit", "is ms unless given, but these look like seconds; send 's'")


def _first_problem(error: ValidationError) -> ChunkError:
    problems = error.errors(include_url=False, include_input=False)
    # A misspelt field is also a missing one, and the misspelling is the cause.
    problem = next((it for it in problems if it["type"] == "extra_forbidden"), problems[0])
    field, *inside = problem["loc"]
    if field == "samples" and inside:
        return ChunkError("samples", f"item {inside[0]} must be a number or null")
    if field == "run":
        return ChunkError("run", "must be text or a whole number")
    text = _PROBLEMS.get(problem["type"], problem["msg"].replace("Input should", "must"))
    return ChunkError(str(field)[:MAX_NAME_LENGTH], text)
