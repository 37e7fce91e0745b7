"""Chunks in: one a message, each answered in order."""

import asyncio
from collections import deque

import orjson
from fastapi import APIRouter, WebSocket

from pulsetrace._internal import StampedChunk
from pulsetrace_service._ingest.ingester import CHUNKS_A_TURN, Ingester, Receipt
from pulsetrace_service._ingest.parsing import read_chunk
from pulsetrace_service._ingest.rate_limiter import RateLimiter
from pulsetrace_service._transports.http.dependencies import client_of, service_of
from pulsetrace_service._transports.websocket.connection import Connection

router = APIRouter()

MAX_UNANSWERED = 4_096


@router.websocket("/v1/ingest")
async def stream_chunks(websocket: WebSocket) -> None:
    service = service_of(websocket)
    limiter = RateLimiter(service.config.limits.chunks_per_second)
    ingester, address = service.ingester("websocket"), client_of(websocket.scope)
    await _Sender(await Connection.accept(websocket), ingester, limiter, address).serve()


class _Sender:
    """Chunks are queued as the socket gives them. Only one that must wait goes through the task."""

    def __init__(
        self, connection: Connection, ingester: Ingester, limiter: RateLimiter, address: str
    ) -> None:
        self._connection, self._protocol = connection, connection.protocol
        self._ingester, self._limiter, self._address = ingester, limiter, address
        self._receipts: deque[Receipt] = deque()

    async def serve(self) -> None:
        count = 0
        while (payload := await self._next_that_must_wait()) is not None:
            if wait := self._limiter.reserve():
                await asyncio.sleep(wait)
            await self._protocol.writable.wait()
            if len(self._receipts) >= MAX_UNANSWERED:
                await asyncio.wait([self._receipts[0].stored])
            self._expect(await self._ingester.offer(self._read, payload, self._address))
            if (count := count + 1) % CHUNKS_A_TURN == 0:
                await asyncio.sleep(0)

    async def _next_that_must_wait(self) -> str | bytes | None:
        self._protocol.take = self._take
        try:
            return await self._connection.receive()
        finally:
            self._protocol.take = None

    def _take(self, payload: str | bytes) -> bool:
        if len(self._receipts) >= MAX_UNANSWERED or not self._protocol.writable.is_set():
            return False
        if not self._limiter.admit():
            return False
        receipt = self._ingester.offer_now(self._read, payload, self._address)
        if receipt is None:
            self._limiter.give_back()
            return False
        self._expect(receipt)
        return True

    def _read(self, payload: str | bytes) -> StampedChunk:
        self._ingester.check_size(len(payload))
        return read_chunk(payload)

    def _expect(self, receipt: Receipt) -> None:
        if not self._receipts:
            receipt.stored.add_done_callback(self._answer)
        self._receipts.append(receipt)

    def _answer(self, _: object) -> None:
        """Send the answers that are ready, and be called again once the next is."""
        receipts, answers = self._receipts, []
        try:
            while receipts:
                if not (stored := receipts[0].stored).done():
                    stored.add_done_callback(self._answer)
                    break
                receipt = receipts.popleft()
                answers.append(orjson.dumps((self._ingester.conclude(receipt) or receipt).body))
        except BaseException:
            self._protocol.transport.abort()  # or the sender would wait for ever
            raise
        # A sender may leave without reading its answers; what it sent still counts.
        self._protocol.write_texts(answers)
