"""Chunks in, by POST and by websocket."""

import asyncio
from contextlib import suppress
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response, WebSocket, WebSocketDisconnect

from pulsetrace import Chunk, ChunkError
from pulsetrace_service._api.models import Acknowledgement, Error
from pulsetrace_service._api.service import json_response, service_of
from pulsetrace_service._api.sockets import Socket
from pulsetrace_service._backend import Refused
from pulsetrace_service._ingest.intake import Intake, Receipt
from pulsetrace_service._ingest.pace import Pace
from pulsetrace_service._ingest.parsing import decode, parse_chunk

router = APIRouter(tags=["ingest"])

MAX_CHUNKS_A_REQUEST = 5_000
MAX_UNANSWERED = 4_096
CHUNKS_A_TURN = 64  # before others get the event loop

_CHUNK = {"$ref": "#/components/schemas/Chunk"}
_CHUNKS = {"type": "array", "items": _CHUNK, "maxItems": MAX_CHUNKS_A_REQUEST}
_REFUSAL = {"model": Error | list[Acknowledgement | Error]}


@router.post(
    "/v1/ingest",
    response_model=Acknowledgement | list[Acknowledgement],
    responses=dict.fromkeys((409, 413, 422, 429, 503, 507), _REFUSAL),
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": {"anyOf": [_CHUNK, _CHUNKS]}}},
        }
    },
)
async def send_chunks(request: Request) -> Response:
    """Answers once the chunk is durable.

    An array of chunks gets an array of answers, with the status of its first refusal.
    The websocket at this path takes one chunk a message and answers each, in order.
    """
    intake: Intake = request.app.state.rest_intake
    try:
        body = decode(await request.body())
    except ChunkError:
        service_of(request).metrics.chunks.labels("rest", "refused").inc()
        raise
    if not isinstance(body, list):
        status, answer = await intake.answer(await intake.offer(parse_chunk, body))
        return json_response(answer, status)
    if len(body) > MAX_CHUNKS_A_REQUEST:
        raise Refused(f"body: has over {MAX_CHUNKS_A_REQUEST} chunks", 422, "body")
    answers = [await intake.answer(receipt) for receipt in await _offer_all(intake, body)]
    status = next((answer.status for answer in answers if answer.status != 200), 200)
    return json_response([answer.body for answer in answers], status)


async def _offer_all(intake: Intake, chunks: list[Any]) -> list[Receipt]:
    receipts = []
    for fields in chunks:
        receipts.append(await intake.offer(parse_chunk, fields))
        if len(receipts) % CHUNKS_A_TURN == 0:
            await asyncio.sleep(0)
    return receipts


@router.websocket("/v1/ingest")
async def stream_chunks(websocket: WebSocket) -> None:
    service = service_of(websocket)
    intake = service.intake("websocket")
    pace = Pace(service.config.limits.chunks_per_second)
    receipts: asyncio.Queue[Receipt | None] = asyncio.Queue(MAX_UNANSWERED)
    socket = await Socket.accept(websocket)

    def read(payload: str | bytes) -> Chunk:
        intake.check_size(len(payload))
        return parse_chunk(decode(payload))

    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_answer_in_order(socket, intake, receipts))
        count = 0
        while (payload := await socket.receive()) is not None:
            if wait := pace.reserve():
                await asyncio.sleep(wait)
            await receipts.put(await intake.offer(read, payload))
            if (count := count + 1) % CHUNKS_A_TURN == 0:
                await asyncio.sleep(0)
        await receipts.put(None)


async def _answer_in_order(
    socket: Socket, intake: Intake, receipts: asyncio.Queue[Receipt | None]
) -> None:
    answers: list[bytes] = []
    while (receipt := await receipts.get()) is not None:
        if answers and not receipt.ready:
            await _flush(socket, answers)
        answers.append(orjson.dumps((await intake.answer(receipt)).body))
        if receipts.empty() or len(answers) >= CHUNKS_A_TURN:
            await _flush(socket, answers)


async def _flush(socket: Socket, answers: list[bytes]) -> None:
    # A sender may leave without reading its answers; what it sent still counts.
    with suppress(WebSocketDisconnect):
        await socket.send(answers)
    answers.clear()
