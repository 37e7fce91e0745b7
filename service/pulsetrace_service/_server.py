"""The whole service, put together from a configuration."""

import asyncio
import gc
import logging
import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from pulsetrace._internal import missing_extra
from pulsetrace_service._config import EMBEDDED, Config, is_loopback
from pulsetrace_service._feed import numbers
from pulsetrace_service._feed.hub import Hub
from pulsetrace_service._feed.vitals_metrics import VitalsCollector
from pulsetrace_service._ingest.ingester import Ingester
from pulsetrace_service._ingest.presets import Presets
from pulsetrace_service._ingest.replays import Replays
from pulsetrace_service._listening import authority, listen, load_identity, reachable
from pulsetrace_service._metrics import Metrics
from pulsetrace_service._pacing import keep_pacing
from pulsetrace_service._runtime import Interest, Runtime

if TYPE_CHECKING:
    from pulsetrace_service._transports.mqtt.broker import Broker

log = logging.getLogger("pulsetrace")


class Addresses(NamedTuple):
    """Where this machine reaches the service, as URLs without credentials."""

    http: str
    mqtt: str | None


def build_runtime(config: Config, *, compile_first: bool) -> Runtime:
    """On the backend that the configuration chooses."""
    settings = replace(config.engine_settings(), compile_first=compile_first)
    if config.nats.url:
        if find_spec("nats") is None:
            raise missing_extra("a gateway", "cluster")
        from pulsetrace_service._backends.nats.gateway import NatsBackend

        return Runtime(NatsBackend(config), settings)
    from pulsetrace_service._backends.local.backend import LocalBackend

    return Runtime(LocalBackend(settings), settings)


@asynccontextmanager
async def running_service(
    config: Config, *, compile_first: bool = True
) -> AsyncIterator[Addresses]:
    """Enters once chunks are taken. On leaving, the transports close first and the store last."""
    async with AsyncExitStack() as stack:
        tls = _server_tls(config)
        listener = stack.enter_context(listen(config.host, config.port, "--port"))
        port = listener.getsockname()[1]
        if config.nats.url:
            # Gateways on one machine keep their uploads and MQTT sessions apart.
            config = config.model_copy(update={"data": config.data / f"gateway-{port}"})
        runtime = build_runtime(config, compile_first=compile_first)
        metrics = Metrics(runtime)
        hub = Hub(runtime, config.limits, metrics)
        presets = Presets(runtime, config.beds)
        await _start(runtime, hub, presets, stack)
        await presets.update_stored_beds(config.data / "presets.json")
        latest = numbers.LatestNumbers(config.timing.silent_s)
        if config.metrics.vitals or config.mqtt.retain_latest:
            hub.subscribe(latest, Interest(None, numbers.TYPES))
        if config.metrics.vitals:
            metrics.add(VitalsCollector(latest))

        def ingester(transport: str) -> Ingester:
            return Ingester(runtime, presets, config.limits, metrics, transport)

        replays = Replays(runtime, ingester("replay"), config.limits, config.data / "uploads")
        stack.push_async_callback(replays.stop_for)
        health, broker = runtime.health, await _broker(config, stack)
        if broker is not None:
            from pulsetrace_service._transports.mqtt.transport import MqttTransport

            mqtt = MqttTransport(
                broker, config, ingester("mqtt"), hub, metrics, latest, lambda: runtime.senders
            )
            await stack.enter_async_context(mqtt.running())
            health = lambda: runtime.health() | {"broker": mqtt.problem}  # noqa: E731

        from pulsetrace_service._transports.app import build_app
        from pulsetrace_service._transports.http.dependencies import Service
        from pulsetrace_service._transports.web_server import serving

        app = build_app(Service(config, runtime, metrics, hub, presets, replays, ingester, health))
        address = authority(reachable(config.host), port)
        await stack.enter_async_context(serving(app, listener, tls, config.limits))
        stack.callback(asyncio.create_task(keep_pacing(runtime.count_senders)).cancel)
        gc.set_threshold(20_000, 10, 100)  # a batch's objects are gone before they are looked at
        gc.freeze()  # a full collection of all that was imported would stall every bed
        yield Addresses(f"{'https' if tls else 'http'}://{address}", broker.url if broker else None)


async def _start(runtime: Runtime, hub: Hub, presets: Presets, stack: AsyncExitStack) -> None:
    """While the workers start, does this process's own slow imports."""

    async def start() -> None:
        await runtime.start(hub.publish)
        stack.push_async_callback(runtime.stop)

    def load() -> None:
        presets.check()
        import_module("pulsetrace_service._transports.app")

    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(start())
            tasks.create_task(asyncio.to_thread(load))
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


def _server_tls(config: Config) -> ssl.SSLContext | None:
    if config.tls.cert is None:
        if not is_loopback(config.host):
            log.warning("without [tls], tokens and signals cross the network in the clear")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    load_identity(context, config.tls.cert, config.tls.key)
    return context


async def _broker(config: Config, stack: AsyncExitStack) -> "Broker | None":
    if config.mqtt.url is None:
        return None
    from pulsetrace_service._transports.mqtt.broker import Broker
    from pulsetrace_service._transports.mqtt.embedded import embedded_broker

    if config.mqtt.url == EMBEDDED:
        return await stack.enter_async_context(embedded_broker(config))
    return Broker.external(config.mqtt)
