"""One timed run of a number of beds."""

import asyncio
import logging
import math
import random
import secrets
import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TypeVar

import httpx
import numpy as np
import orjson

from pulsetrace import PulsetraceError
from pulsetrace_client._address import Address
from pulsetrace_service._bench.connections import Connection, MqttPublisher, WebSocket
from pulsetrace_service._bench.load import CHUNKS_A_SECOND, RATES, SimulatedBed

_STATION_TILES = 32
_STATION_TYPES = ["wave", "rate", "bed_rate", "quality", "pressure", "breathing", "hrv"]
_STEP_S = 0.005
_STEPS_A_CHUNK = round(1 / CHUNKS_A_SECOND / _STEP_S)
_JOINING_A_SECOND = 75  # latency counts once every bed has joined and sent for a second
_LONGEST_JOINING_S = 10
_HOPELESS_S = 5.0  # a run this far behind ends early
_DRAIN_S = 30.0

_log = logging.getLogger("pulsetrace")

_Connection = TypeVar("_Connection", bound=Connection)


@dataclass(frozen=True, kw_only=True)
class Plan:
    service: Address
    broker: Address | None  # chunks go here instead, if there is one
    seconds: int
    connections: int | None  # None is one for each bed
    limit_ms: float


@dataclass(frozen=True, kw_only=True)
class Result:
    """Latency runs from when a chunk was due to be sent, so a slow generator cannot flatter it."""

    beds: int
    transport: str
    seconds: float
    chunks: int
    p50_ms: float | None
    p99_ms: float | None
    max_ms: float | None
    lost_samples: int
    missing_updates: int
    refusal: str | None
    generator_cpu: float  # share of one core
    held: bool


class Trial:
    def __init__(self, plan: Plan, beds: int) -> None:
        self._plan = plan
        prefix = f"bench-{secrets.token_hex(2)}"
        self._beds = [SimulatedBed(f"{prefix}-{number}", number) for number in range(beds)]
        self._steps = dict.fromkeys((bed.name for bed in self._beds), 0)
        self._awaited: dict[tuple[str, str, int], float] = {}  # when each second was completed
        self._latencies: list[float] = []
        self._count_from = math.inf
        self._refusal: str | None = None

    async def run(self) -> Result:
        service = self._plan.service
        async with httpx.AsyncClient(
            base_url=service.url("http", ""),
            headers=service.headers,
            verify=service.tls or True,
            trust_env=False,
            timeout=_DRAIN_S,
        ) as http:
            try:
                return await self._measure(http)
            except httpx.HTTPError as error:
                raise service.failure(error) from None

    async def _measure(self, http: httpx.AsyncClient) -> Result:
        try:
            with ExitStack() as self._stack:
                await self._open_station()
                senders = await self._open_senders()
                started, cpu = time.monotonic(), time.process_time()
                await self._send(senders)
                seconds, cpu = time.monotonic() - started, time.process_time() - cpu
                lost = await self._drain(http)
        finally:
            await self._delete_beds(http)
        return self._result(seconds, cpu, lost)

    async def _open(self, connection: _Connection) -> _Connection:
        self._stack.callback((await connection.open()).close)
        return connection

    async def _open_station(self) -> None:
        """What the dashboard's central station reads, and the rate of every bed besides."""
        service, names = self._plan.service, list(self._steps)
        await self._open(WebSocket(service, "/v1/feed?type=rate", self._on_rate))
        await self._open(WebSocket(service, "/v1/feed?type=alarm,audio", _ignore))
        tiles = await self._open(WebSocket(service, "/v1/feed?type=heartbeat", _ignore))
        tiles.send_texts([orjson.dumps({"beds": names[:_STATION_TILES], "types": _STATION_TYPES})])

    async def _open_senders(self) -> list[Connection]:
        plan = self._plan
        return [
            await self._open(
                MqttPublisher(plan.broker, bed.name)
                if plan.broker
                else WebSocket(plan.service, "/v1/ingest", self._on_answer)
            )
            for bed in self._beds[: plan.connections]
        ]

    async def _send(self, senders: list[Connection]) -> None:
        steps_a_second, chance = round(1 / _STEP_S), random.Random(0)
        turns: list[list[tuple[int, SimulatedBed, Connection]]] = [
            [] for _ in range(_STEPS_A_CHUNK)
        ]
        joining_s = min(math.ceil(len(self._beds) / _JOINING_A_SECOND), _LONGEST_JOINING_S)
        for number, bed in enumerate(self._beds):
            joins = chance.randrange(joining_s * steps_a_second)
            turns[joins % _STEPS_A_CHUNK].append((joins, bed, senders[number % len(senders)]))
        start = time.monotonic()
        self._count_from = start + joining_s + 1
        for step in range((joining_s + 1 + self._plan.seconds) * steps_a_second):
            if not (turn := turns[step % _STEPS_A_CHUNK]):
                continue
            due = start + step * _STEP_S
            await asyncio.sleep(max(due - time.monotonic(), 0))
            for joins, bed, sender in turn:
                if step >= joins:
                    self._send_next(bed, sender, due)
            if self._refusal or due - next(iter(self._awaited.values()), due) > _HOPELESS_S:
                return

    def _send_next(self, bed: SimulatedBed, sender: Connection, due: float) -> None:
        if sender.lost:
            self._refusal = "a connection was closed"
            return
        step = self._steps[bed.name]
        sender.send(bed.name, bed.chunks(step))
        self._steps[bed.name] = step + 1
        second, part = divmod(step, CHUNKS_A_SECOND)
        if part == CHUNKS_A_SECOND - 1:
            for channel in RATES:
                self._awaited[bed.name, channel, second] = due

    def _on_rate(self, text: bytes) -> None:
        update = orjson.loads(text)
        due = self._awaited.pop((update["bed"], update["channel"], int(update["at"])), None)
        if due is not None and due >= self._count_from:
            self._latencies.append(time.monotonic() - due)

    def _on_answer(self, text: bytes) -> None:
        if not text.startswith(b'{"ok":true') and not (answer := orjson.loads(text))["ok"]:
            self._refusal = answer["error"]

    async def _drain(self, http: httpx.AsyncClient) -> int:
        """Wait for the service to catch up. Returns the samples that it still lacks."""
        deadline = time.monotonic() + (0 if self._refusal else _DRAIN_S)
        while True:
            await asyncio.sleep(0.5)
            answer = await http.get("/v1/beds")
            if answer.is_error:
                raise self._plan.service.denial(answer.status_code, answer.content)
            held = {bed["bed"]: bed["sources"] for bed in answer.json()["beds"]}
            if not held.keys() & self._steps.keys():
                cause = self._refusal or "no chunk reached it; is it connected to that broker?"
                raise PulsetraceError(f"{self._plan.service}: {cause}")
            lacking = sum(
                steps * rate // CHUNKS_A_SECOND
                - round(held.get(bed, {}).get(channel, {"t": 0})["t"] * rate)
                for bed, steps in self._steps.items()
                for channel, rate in RATES.items()
            )
            if not (lacking or self._awaited) or time.monotonic() > deadline:
                return int(lacking) + await self._samples_in_gaps(http)

    async def _samples_in_gaps(self, http: httpx.AsyncClient) -> int:
        lost = 0
        for bed in self._steps:
            answer = await http.get(f"/v1/beds/{bed}/history", params={"type": "gap"})
            gaps = answer.json().get("updates", [])
            lost += sum(round(gap["seconds"] * RATES[gap["channel"]]) for gap in gaps)
        return lost

    async def _delete_beds(self, http: httpx.AsyncClient) -> None:
        for bed in [name for name, steps in self._steps.items() if steps]:
            if (await http.delete(f"/v1/beds/{bed}")).status_code in (401, 403):
                _log.warning("the bench-... beds stay: deleting them takes an admin token")
                return

    def _result(self, seconds: float, cpu: float, lost: int) -> Result:
        p50 = p99 = worst = None
        if self._latencies:
            p50, p99, worst = (
                (1000 * np.percentile(self._latencies, [50, 99, 100])).round(1).tolist()
            )
        complete = not (lost or self._awaited or self._refusal)
        return Result(
            beds=len(self._beds),
            transport="mqtt" if self._plan.broker else "websocket",
            seconds=round(seconds, 1),
            chunks=sum(self._steps.values()) * len(RATES),
            p50_ms=p50,
            p99_ms=p99,
            max_ms=worst,
            lost_samples=lost,
            missing_updates=len(self._awaited),
            refusal=self._refusal,
            generator_cpu=round(cpu / seconds, 2),
            held=complete and p99 is not None and p99 < self._plan.limit_ms,
        )


def _ignore(_: bytes) -> None:
    pass
