"""Submits every transport's chunks to the runtime, and gives each its answer."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from pulsetrace import ChunkError
from pulsetrace._internal import StampedChunk
from pulsetrace_service._config import Limits
from pulsetrace_service._ingest.presets import Presets
from pulsetrace_service._metrics import Metrics
from pulsetrace_service._runtime import Refused, Runtime

RETRY_STATUSES = (503, 507)
CHUNKS_A_TURN = 64  # that one sender may offer before others get the event loop

Read = Callable[[Any], StampedChunk]


class Answer(NamedTuple):
    """What a sender is told about one chunk, and the HTTP status that goes with it."""

    status: int
    body: dict[str, Any]


@dataclass(slots=True)
class Receipt:
    """A chunk on its way. `body` is its answer, unless `stored` fails."""

    stored: asyncio.Future[None]
    body: dict[str, Any]  # empty if the chunk could not be read
    offered: float
    sender: str


def refusal(error: ChunkError | Refused, chunk_status: int = 422) -> Answer:
    status = error.status if isinstance(error, Refused) else chunk_status
    retry = status in RETRY_STATUSES
    return Answer(status, {"ok": False, "error": str(error), "field": error.field, "retry": retry})


class Ingester:
    """`offer` queues a chunk and `answer` waits for its outcome, so senders can run ahead.

    `offer_now` and `conclude` do the same without a task, where there is nothing to wait for.
    """

    def __init__(
        self, runtime: Runtime, presets: Presets, limits: Limits, metrics: Metrics, transport: str
    ) -> None:
        self._runtime = runtime
        self._presets = presets
        self._limits = limits
        self._transport = transport
        self._tally = metrics.chunks[transport]

    async def offer(
        self, read: Read, raw: Any, sender: str, arrived: float | None = None
    ) -> Receipt:
        """Queue the chunk `read(raw)`, waiting while the runtime has no room.

        `sender` is an address or a topic. `arrived` is the Unix time at which the chunk was
        received, if that was before now.
        """
        offered, arrived = time.monotonic(), arrived or time.time()
        body = {}
        try:
            body = _acceptance(chunk := read(raw))
            if self._presets.due(chunk.bed):
                await self._presets.prepare(chunk.bed)
            stored = await self._runtime.submit(chunk, arrived)
        except (ChunkError, Refused) as error:
            return Receipt(_failed(error), body, offered, sender)
        return Receipt(stored, body, offered, sender)

    def offer_now(
        self, read: Read, raw: Any, sender: str, arrived: float | None = None
    ) -> Receipt | None:
        """`offer`, or None if that would have to wait. Nothing is queued then."""
        offered = time.monotonic()
        try:
            chunk = read(raw)
        except (ChunkError, Refused) as error:
            return Receipt(_failed(error), {}, offered, sender)
        if self._presets.due(chunk.bed) or not self._runtime.has_room(chunk.bed):
            return None
        stored = self._runtime.submit_now(chunk, arrived or time.time())
        return Receipt(stored, _acceptance(chunk), offered, sender)

    async def answer(self, receipt: Receipt) -> Answer:
        if not receipt.stored.done():
            with suppress(ChunkError, Refused):
                # The future is the runtime's: a sender that leaves must not cancel it.
                await asyncio.shield(receipt.stored)
        return self.conclude(receipt) or Answer(200, receipt.body)

    def conclude(self, receipt: Receipt) -> Answer | None:
        """Count a receipt whose `stored` is done. Gives its refusal, or None if it is accepted."""
        if (error := receipt.stored.exception()) is None:
            self._tally.accept(time.monotonic() - receipt.offered)
            return None
        if not isinstance(error, ChunkError | Refused):
            raise error
        answer, body = refusal(error, chunk_status=409), receipt.body
        self.note_refusal(receipt.sender, answer, (body.get("bed"), body.get("channel")))
        return answer

    def note_refusal(
        self, sender: str, answer: Answer, names: tuple[str | None, str | None] = (None, None)
    ) -> None:
        self._tally.refused += 1
        error, field = answer.body["error"], answer.body["field"]
        self._runtime.refusals.add(self._transport, sender, error, field, names)

    def check_size(self, size: int) -> None:
        if size > (most := self._limits.message_bytes):
            raise Refused(f"body: is over the limit of {most} bytes", 413, "body")


def _acceptance(chunk: StampedChunk) -> dict[str, Any]:
    bed, channel, count = chunk.bed, chunk.channel, chunk.size
    return {"ok": True, "bed": bed, "channel": channel, "index": chunk.index, "count": count}


def _failed(error: ChunkError | Refused) -> asyncio.Future[None]:
    future: asyncio.Future[None] = asyncio.Future()
    # A new error, since the frames of this one would keep the payload in memory.
    future.set_exception(Refused(str(error), refusal(error).status, error.field))
    future.exception()  # a sender that has left need not be logged for it
    return future
