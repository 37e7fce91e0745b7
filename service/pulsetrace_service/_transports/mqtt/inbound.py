"""Chunks from the broker. Each is acknowledged only once it is durable, or refused for good."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import orjson

from pulsetrace._internal import BED_CHANNEL, MAX_NAME_LENGTH, StampedChunk
from pulsetrace_client import _topics
from pulsetrace_client._mqtt.connection import Connection, MqttError
from pulsetrace_client._mqtt.packets import Login, Received, session_properties
from pulsetrace_service._config import Config
from pulsetrace_service._ingest.ingester import CHUNKS_A_TURN, Answer, Ingester, Receipt, refusal
from pulsetrace_service._metrics import Metrics
from pulsetrace_service._runtime import Message, Refused
from pulsetrace_service._transports.mqtt.broker import Broker, Reconnector
from pulsetrace_service._transports.mqtt.payloads import Payloads, index_in
from pulsetrace_service._transports.mqtt.stream_settings import resend_first, stop_resending

# A broker drops what outgrows its own queue, so it is asked to hand over as much as it can.
RECEIVE_MAXIMUM = 60_000
SESSION_EXPIRY_S = 7 * 86_400
MESSAGE_OVERHEAD_BYTES = 500
RETRY_S = 0.5
SUSPECT_ATTEMPTS = 3


@dataclass(slots=True)
class Delivery:
    connection: Connection
    message: Received
    size: int
    arrived: float


class Inbound:
    def __init__(
        self,
        broker: Broker,
        client_id: str,
        config: Config,
        ingester: Ingester,
        metrics: Metrics,
        report: Callable[[Message], None],
    ) -> None:
        self.reconnector = Reconnector(broker, "chunks")
        self._broker = broker
        self._client_id = client_id
        self._ingester = ingester
        self._metrics = metrics
        self._report = report
        self._payloads = Payloads(config.mqtt.devices)
        self._room = self._most_room = config.limits.mqtt_backlog_bytes
        self._arrived: deque[Delivery] = deque()
        self._offered: deque[tuple[Delivery, Receipt]] = deque()
        self._some_left = asyncio.Event()  # for the task: chunks that could not be offered at once
        self._some_offered = asyncio.Event()
        self._finished = asyncio.Event()
        self._seen: dict[int, int] = {}  # by packet id, of which there are 65,535
        self._taking = True
        self._overflowed = asyncio.Event()  # later chunks are then left with the broker
        self._storing = asyncio.Event()  # clear while a chunk is tried again, so none overtakes it
        self._storing.set()
        metrics.mqtt_waiting.set_function(self._arrived.__len__)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._offer_in_order())
            tasks.create_task(self._acknowledge_in_order())
            await self.reconnector.keep(self._session)

    async def drain(self) -> None:
        """Finish what has arrived, and leave the rest with the broker for the next start."""
        self._taking = False
        await self._finish()

    async def _finish(self) -> None:
        while self._room < self._most_room:
            self._finished.clear()
            await self._finished.wait()

    async def _session(self) -> None:
        properties = session_properties(SESSION_EXPIRY_S, RECEIVE_MAXIMUM)
        await self._broker.if_mqtt5(partial(self._receive, properties))
        await self._receive(None)

    async def _receive(self, properties: bytes | None) -> None:
        login = Login(self._client_id, clean=False, properties=properties)
        if embedded := self._broker.embedded:
            await resend_first(embedded)
        self._seen.clear()
        self._overflowed.clear()
        async with (
            self._broker.connected(login, self._on_messages) as connection,
            asyncio.TaskGroup() as tasks,
        ):
            (granted,) = await connection.subscribe([f"{_topics.IN}/#"], qos=1)
            if granted != 1:
                raise MqttError(f"the subscription at QoS 1 was answered with {granted}")
            self._metrics.mqtt_connections.inc()
            self.reconnector.up()
            tasks.create_task(self._start_again_after_overflow())
            if embedded:
                tasks.create_task(stop_resending(embedded))
            await connection.until_lost()

    async def _start_again_after_overflow(self) -> None:
        """A broker sends again what was left with it only on a new connection."""
        await self._overflowed.wait()
        await self._finish()
        raise MqttError("chunks were left with the broker")

    def _on_messages(self, connection: Connection, messages: list[Received]) -> None:
        now = time.time()
        for message in messages:
            if not self._is_repeat(message):
                size = len(message.payload) + MESSAGE_OVERHEAD_BYTES
                self._admit(Delivery(connection, message, size, now))
        try:
            if not self._some_left.is_set():  # or these would overtake the task's
                self._offer_at_once()
        finally:
            if self._arrived:
                self._some_left.set()

    def _admit(self, delivery: Delivery) -> None:
        message, fits = delivery.message, delivery.size <= self._room
        # The broker keeps none of QoS 0, and one that can never fit would come back for ever.
        can_wait = message.id and delivery.size <= self._most_room
        if message.retained:
            # Sent again at every subscription, so an old value would pass as a new one.
            self._metrics.dropped.labels("mqtt_in_retained").inc()
            delivery.connection.acknowledge(message)
        elif not self._taking:
            return
        elif can_wait and (not fits or self._overflowed.is_set()):
            self._overflowed.set()
        elif fits:
            self._room -= delivery.size
            self._arrived.append(delivery)
        else:
            full = Refused("the service is too far behind, and dropped this chunk", 503)
            self._ingester.note_refusal(message.topic, refusal(full))
            self._refuse(delivery, refusal(full), "mqtt_in_full")
            delivery.connection.acknowledge(message)

    def _is_repeat(self, message: Received) -> bool:
        """nats-server sends a message again, on the same connection, if its answer is slow."""
        content = hash(message[:2])
        if self._seen.get(message.id) == content and message.repeated:
            return True
        self._seen[message.id] = content
        return False

    def _offer_at_once(self) -> None:
        """Offer one turn's share of the chunks, but stop at one that would have to wait."""
        arrived, offer_now = self._arrived, self._ingester.offer_now
        for _ in range(min(len(arrived), CHUNKS_A_TURN) if self._storing.is_set() else 0):
            delivery = arrived[0]
            receipt = offer_now(self._read, delivery, delivery.message.topic, delivery.arrived)
            if receipt is None:
                break
            self._offered.append((arrived.popleft(), receipt))
        if self._offered:
            self._some_offered.set()

    async def _offer_in_order(self) -> None:
        while True:
            await self._some_left.wait()
            while self._arrived:
                await self._storing.wait()
                delivery = self._arrived.popleft()
                self._offered.append((delivery, await self._offer(delivery)))
                self._offer_at_once()
                await asyncio.sleep(0)
            self._some_left.clear()

    async def _offer(self, delivery: Delivery) -> Receipt:
        topic = delivery.message.topic
        return await self._ingester.offer(self._read, delivery, topic, delivery.arrived)

    def _read(self, delivery: Delivery) -> StampedChunk:
        self._ingester.check_size(len(delivery.message.payload))
        return self._payloads.chunk(delivery.message.topic, delivery.message.payload)

    async def _acknowledge_in_order(self) -> None:
        conclude = self._ingester.conclude
        while True:
            await self._some_offered.wait()
            while self._offered:
                delivery, receipt = self._offered.popleft()
                if not receipt.stored.done():
                    await asyncio.wait([receipt.stored])
                if refused := conclude(receipt):
                    answer = await self._final_answer(delivery, refused)
                    if answer.status != 200:
                        self._refuse(delivery, answer, "mqtt_in_refused")
                # If that connection is lost, the broker sends the chunk again.
                delivery.connection.acknowledge(delivery.message)
                self._room += delivery.size
            self._some_offered.clear()
            self._storing.set()
            self._finished.set()

    async def _final_answer(self, delivery: Delivery, answer: Answer) -> Answer:
        """Try again while the cause may pass, as a full disk does: the device will not.

        A refusal that names a field may be the chunk's own doing, and must not hold up every bed.
        """
        attempts = 1
        while answer.body.get("retry"):
            if answer.body["field"] and attempts >= SUSPECT_ATTEMPTS:
                break
            self._storing.clear()
            await asyncio.sleep(RETRY_S if attempts > 1 else 0)
            receipt = await self._offer(delivery)
            answer, attempts = await self._ingester.answer(receipt), attempts + 1
        return answer

    def _refuse(self, delivery: Delivery, answer: Answer, reason: str) -> None:
        self._metrics.dropped.labels(reason).inc()
        levels = delivery.message.topic.split("/")[2:]
        names = [_topics.decode(level)[: 4 * MAX_NAME_LENGTH] for level in levels]
        bed, channel, *_ = *names, BED_CHANNEL, BED_CHANNEL
        index = None if answer.body["field"] == "body" else index_in(delivery.message.payload)
        body = {"type": _topics.ERROR, "bed": bed, "channel": channel, "index": index}
        self._report(Message(bed, channel, _topics.ERROR, "", orjson.dumps(body | answer.body)))
