"""The service's connections to a broker."""

import asyncio
import logging
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from pulsetrace_service._config import Config
from pulsetrace_service._feed.hub import Hub
from pulsetrace_service._feed.numbers import LatestNumbers
from pulsetrace_service._ingest.ingester import Ingester
from pulsetrace_service._metrics import Metrics
from pulsetrace_service._runtime import Interest
from pulsetrace_service._transports.mqtt.broker import Broker
from pulsetrace_service._transports.mqtt.inbound import Inbound
from pulsetrace_service._transports.mqtt.outbound import Outbound
from pulsetrace_service._transports.mqtt.retained import Retained
from pulsetrace_service._transports.mqtt.subscriptions import Subscriptions

log = logging.getLogger("pulsetrace")

FIRST_TRY_S = 2.0
DRAIN_S = 5.0

_Side = Inbound | Outbound | Retained | Subscriptions


class MqttTransport:
    """Chunks and updates travel apart, so that a burst of one does not delay the other."""

    def __init__(
        self,
        broker: Broker,
        config: Config,
        ingester: Ingester,
        hub: Hub,
        metrics: Metrics,
        numbers: LatestNumbers,
        senders: Callable[[], int],
    ) -> None:
        client_id = config.mqtt.client_id or _lasting_id(config.data / "mqtt-client-id")
        backlog = hub.backlog("mqtt_out_behind")
        types = None if config.mqtt.publish is None else frozenset(config.mqtt.publish)
        hub.subscribe(backlog, Interest(None, types))
        self._outbound = Outbound(broker, f"{client_id}-out", backlog, metrics)
        self._inbound = Inbound(
            broker, client_id, config, ingester, metrics, lambda error: backlog.put([error])
        )
        self._retained = Retained(
            broker,
            f"{client_id}-status",
            lambda: self.problem is None,
            numbers if config.mqtt.retain_latest else None,
        )
        self._sides: list[_Side] = [self._inbound, self._outbound, self._retained]
        # A cluster's workers would hear of a new subscriber too late for its first updates.
        if (port := broker.embedded) and not config.nats.url:
            wanted = Subscriptions(
                broker, port, types, senders, lambda it: hub.subscribe(backlog, *it)
            )
            self._sides.append(wanted)
        self._crash: str | None = None

    @property
    def problem(self) -> str | None:
        return (
            self._crash or self._inbound.reconnector.problem or self._outbound.reconnector.problem
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enters after the first try, good or bad: a broker may start later than the service."""
        tasks = [asyncio.create_task(side.run()) for side in self._sides]
        for task in tasks:
            task.add_done_callback(self._on_end)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(FIRST_TRY_S):
                    for side in self._sides:
                        await side.reconnector.tried.wait()
            yield
        finally:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._retained.withdraw(), DRAIN_S)
            with suppress(TimeoutError):
                async with asyncio.timeout(DRAIN_S):
                    await self._inbound.drain()
                    await self._outbound.drain()
            # A task group that is ending with an MqttError swallows a cancellation.
            while any([task.cancel() for task in tasks]):  # noqa: C419
                await asyncio.wait(tasks, timeout=1)

    def _on_end(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            self._crash = "MQTT has stopped; the log has the cause"
            log.error("MQTT has stopped", exc_info=task.exception())


def _lasting_id(file: Path) -> str:
    """The broker keeps a session under this name, so it belongs with the stored data."""
    with suppress(FileNotFoundError):
        if client_id := file.read_text().strip():
            return client_id
    client_id = f"pulsetrace-{secrets.token_hex(8)}"
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(client_id)
    return client_id
