"""Settings of the embedded broker that only its JetStream API reaches, not its configuration.

nats-server keeps QoS 1 messages in a stream, with a consumer for each subscription. A setting that
cannot be made is logged, and the broker runs on without it.
"""

import asyncio
import logging
from typing import Any

from pulsetrace_service._transports.mqtt.nats_connection import NatsConnection, NatsPort

log = logging.getLogger("pulsetrace")

# The broker sends a chunk again only once its acknowledgement is this late, even on a new
# connection. So the wait must be short after one was lost. But repeats that cross a slow service's
# acknowledgements make the broker skip newer chunks for a while, so it must be long otherwise.
SHORT_WAIT_S, _LONG_WAIT_S = 1, 60
_STREAM = "$MQTT_msgs"
_CHUNKS = "$MQTT.msgs.pulsetrace.in.>"
_LOOK_EVERY_S = 0.2


async def limit_queue(port: NatsPort, most_bytes: int) -> None:
    """Past `most_bytes` the oldest messages go, of those kept for absent subscribers."""
    try:
        async with port.connected() as nats:
            # The server makes the stream when its first MQTT client connects.
            while (stream := await nats.request(f"STREAM.INFO.{_STREAM}")) is None:  # noqa: ASYNC110
                await asyncio.sleep(_LOOK_EVERY_S)
            config = stream["config"] | {"max_bytes": most_bytes, "discard": "old"}
            await nats.request(f"STREAM.UPDATE.{_STREAM}", config)
    except OSError as error:
        log.warning("the broker's queue cannot be kept to limits.broker_bytes: %s", error)


async def resend_first(port: NatsPort) -> None:
    """Call before connecting: the chunks that were in flight then come ahead of newer ones."""
    try:
        async with port.connected() as nats:
            for consumer in (consumers := await _of_chunks(nats)):
                await _set_wait(nats, consumer, SHORT_WAIT_S)
    except OSError as error:
        log.debug("the broker's wait cannot be shortened: %s", error)  # it may be restarting
        return
    if any(it["num_ack_pending"] for it in consumers):
        await asyncio.sleep(SHORT_WAIT_S + _LOOK_EVERY_S)


async def stop_resending(port: NatsPort) -> None:
    """Call once subscribed. Returns when the chunks of earlier connections are acknowledged."""
    try:
        async with port.connected() as nats:
            # One that is not bound belongs to a subscriber that is away.
            for consumer in [it for it in await _of_chunks(nats) if it.get("push_bound")]:
                sent = consumer["delivered"]["stream_seq"]
                while consumer and _waits_for(consumer, sent):
                    await asyncio.sleep(_LOOK_EVERY_S)
                    consumer = await nats.request(f"CONSUMER.INFO.{_STREAM}.{consumer['name']}")
                if consumer:
                    await _set_wait(nats, consumer, _LONG_WAIT_S)
    except OSError as error:
        log.warning("the broker may put chunks out of order when they wait: %s", error)


async def _of_chunks(nats: NatsConnection) -> list[Any]:
    consumers: list[Any] = []
    while page := await nats.request(f"CONSUMER.LIST.{_STREAM}", {"offset": len(consumers)}):
        consumers += page["consumers"] or ()
        if not page["consumers"] or len(consumers) >= page["total"]:
            break
    return [it for it in consumers if it["config"].get("filter_subject") == _CHUNKS]


def _waits_for(consumer: Any, seq: int) -> bool:
    return bool(consumer["num_ack_pending"] and consumer["ack_floor"]["stream_seq"] < seq)


async def _set_wait(nats: NatsConnection, consumer: Any, seconds: int) -> None:
    config = consumer["config"] | {"ack_wait": seconds * 10**9}
    action = f"CONSUMER.DURABLE.CREATE.{_STREAM}.{consumer['name']}"
    await nats.request(action, {"stream_name": _STREAM, "config": config})
