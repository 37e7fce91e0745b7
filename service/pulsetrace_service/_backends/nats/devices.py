"""Devices that publish straight to NATS's MQTT port, with no gateway in between."""

from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from pulsetrace import ChunkError, PulsetraceError
from pulsetrace._internal import StampedChunk
from pulsetrace_client import _topics
from pulsetrace_service._backends.nats import names
from pulsetrace_service._runtime.entries import CommandEntry, Entry
from pulsetrace_service._runtime.messages import Message, Refused

# No gateway cuts a device's own chunk up, and what comes of it must fit a message.
_MOST_SAMPLES, _LONGEST_S = 60_000, 600.0


class Refusal(NamedTuple):
    """Why an entry was refused, and for a chunk, the MQTT message that tells its device."""

    error: PulsetraceError
    message: Message | None

    @classmethod
    def of(cls, error: PulsetraceError, entry: Entry) -> "Refusal":
        if isinstance(entry, CommandEntry):
            return cls(error, None)
        return cls(error, _error_message(error, entry.bed, entry.channel, entry.index))


class Devices(NamedTuple):
    """The part of a gateway's work that a worker does for such devices."""

    parse: Callable[[str, bytes], StampedChunk]  # a topic and its payload
    preset: Callable[[str], dict[str, Any] | None]  # the first command for a new bed, if any

    def read(
        self, topic: str, payload: bytes, arrived: float, partition: int, partitions: int
    ) -> tuple[list[Entry], list[Refusal]]:
        """One entry or one refusal."""
        try:
            chunk = self.parse(topic, payload)
            if chunk.size > _MOST_SAMPLES or chunk.seconds > _LONGEST_S:
                most = f"{_MOST_SAMPLES} samples and {_LONGEST_S:g} s"
                raise ChunkError("samples", f"a chunk sent straight to NATS holds at most {most}")
            if names.partition_of(chunk.bed, partitions) != partition:
                raise ChunkError("bed", f"must be spelt {_topics.encode(chunk.bed)!r} in the topic")
        except (ChunkError, Refused) as error:
            bed, channel = (_topics.decode(level) for level in topic.split("/")[2:4])
            return [], [Refusal(error, _error_message(error, bed, channel, None))]
        chunk.arrived = arrived
        return [chunk], []


def _error_message(error: PulsetraceError, bed: str, channel: str, index: int | None) -> Message:
    body = {"type": _topics.ERROR, "bed": bed, "channel": channel, "ok": False}
    cause = {"error": str(error), "field": getattr(error, "field", None)}
    json = orjson.dumps(body | cause | {"index": index, "retry": False})
    return Message(bed, channel, _topics.ERROR, "", json)
