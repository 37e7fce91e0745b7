"""From a topic and its payload to a chunk."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pulsetrace import ChunkError
from pulsetrace._internal import MAX_INDEX, StampedChunk
from pulsetrace_client._topics import IN, parse_in_topic
from pulsetrace_service._config import EVERY, Device
from pulsetrace_service._ingest.parsing import decode, parse_chunk, plain_chunk

_SEPARATOR = re.compile(r"\s*,\s*|\s+")
_TOPICS_KEPT = 65_536
_LONGEST_TOPIC_KEPT = 200


def index_in(payload: bytes) -> int | None:
    """The `index` of a chunk that was refused, as far as it can be read."""
    with suppress(ChunkError):
        index = body.get("index") if isinstance(body := decode(payload), dict) else None
        return index if isinstance(index, int) and 0 <= index <= MAX_INDEX else None
    return None


def _decode(payload: bytes) -> Any:
    """JSON, or numbers with commas or spaces between them."""
    try:
        return decode(payload)
    except ChunkError:
        if (numbers := _numbers(payload.decode(errors="replace"))) is None:
            raise
        return numbers


def _numbers(text: str) -> list[float] | None:
    with suppress(ValueError):
        # C programs often send their text's final zero too.
        return [float(it) for it in _SEPARATOR.split(text.strip("\0 \t\r\n").removesuffix(","))]
    return None


class Payloads:
    def __init__(self, devices: Sequence[Device]) -> None:
        self._devices = {
            (it.bed, it.channel): (it.model_dump(include={"kind", "rate", "unit"}), it.field)
            for it in devices
        }
        self._known_source = lru_cache(_TOPICS_KEPT)(self._source)

    def chunk(self, topic: str, payload: bytes) -> StampedChunk:
        """`payload` is a chunk's JSON, or the bare samples or own JSON of a configured device."""
        source = self._known_source if len(topic) <= _LONGEST_TOPIC_KEPT else self._source
        bed, channel, device, path = source(topic)
        chunk = None if device else plain_chunk(payload, {"bed": bed, "channel": channel})
        if chunk is not None and chunk.bed == bed and chunk.channel == channel:
            return chunk
        body = _decode(payload)
        if path is not None and isinstance(body, dict):
            body = _own_samples(body, path)
        if not isinstance(body, dict):
            if not device:
                raise ChunkError("kind", "is required, unless [[mqtt.devices]] lists this topic")
            body = {"samples": body if isinstance(body, list) else [body]}
        for field, name in (("bed", bed), ("channel", channel)):
            if body.get(field, name) != name:
                raise ChunkError(field, f"differs from the topic's, {name!r}")
        defaults = device if body.get("kind") in (None, device.get("kind")) else {}
        return parse_chunk({"bed": bed, "channel": channel, **defaults, **body})

    def _source(self, topic: str) -> tuple[str, str, dict[str, Any], str | None]:
        """The topic's bed and channel, and the fields and path of its device, if it has one."""
        if (found := parse_in_topic(topic)) is None:
            raise ChunkError("topic", f"must be {IN}/BED/CHANNEL, with a name's / written as %2F")
        bed, channel = found
        for names in ((bed, channel), (bed, EVERY), (EVERY, channel), (EVERY, EVERY)):
            if names in self._devices:
                return bed, channel, *self._devices[names]
        return bed, channel, {}, None


def _own_samples(body: dict[str, Any], path: str) -> Any:
    """What a device's own JSON has at `path`. A proper chunk is left as it is."""
    found: Any = body
    for name in [path] if path in body else path.split("."):
        if not isinstance(found, dict) or name not in found:
            if "samples" in body or body.get("last") is True:
                return body
            has = ", ".join(list(body)[:8])[:100] or "nothing"
            raise ChunkError(path, f"is not in the message, which has {has}")
        found = found[name]
    if isinstance(found, str):
        found = _numbers(found) or found
    if isinstance(found, dict | str | bool):
        raise ChunkError(path, "must be a number or a list of numbers")
    return found
